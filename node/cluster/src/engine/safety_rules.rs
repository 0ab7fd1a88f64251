//! The safety rules by name, so that the simulator can show that it notices the lack of each. A node breaks none.

use super::Engine;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Rule {
    /// A round needs a majority.
    Majority,
    /// A round builds on the latest charter that any promise tells of.
    BuildOnLatest,
    /// A node accepts nothing below the ballot that it has promised.
    KeepPromises,
    /// While the voters change, both the old and the new ones decide.
    JointVoters,
    /// Changes that share a round are made from its base, and have no entry in common.
    RidersApart,
    OnlyInSyncStands,
    /// A node that has lost data is another copy, and not in sync.
    LossMakesNewCopy,
    /// A copy is waited for until the charter no longer lists it.
    RecordBeforeDropping,
    /// A copy has all that was acknowledged before it is proposed as in sync.
    CatchUpBeforeJoining,
    /// Offered slots stay paused until the charter has moved them, or has made the offer void.
    FenceOffers,
    /// The importer of a slot ignores and outbids the claims of other shards, until the move is recorded.
    GuardArrivals,
    /// A slot that has arrived key by key moves on only when that is recorded.
    OneMoveAtATime,
    /// A primary takes from the charter only the slots that are new in its entry, not those that it has given away.
    GainOnlyNewSlots,
    /// A primary gives up the slots that the charter has moved, whatever epoch it has taken since.
    YieldMovedSlots,
}

impl Engine {
    #[doc(hidden)]
    pub fn break_rule(&mut self, rule: Rule) {
        self.broken_rule = Some(rule);
    }

    /// Lets a simulated cluster of a few nodes work as a large one does.
    #[doc(hidden)]
    pub fn limit_voters(&mut self, count: usize) {
        self.max_voters = count;
    }

    pub(super) fn breaks(&self, rule: Rule) -> bool {
        self.broken_rule == Some(rule)
    }
}
