//! What this node wants changed in the charter. It is always worked out from the latest decided one, at the moment of
//! proposing, so each condition here holds when the change takes effect.

use std::collections::BTreeSet;

use crate::engine::{Engine, Rule};
use crate::{Charter, Entry, NodeId, SlotSet};

pub(in crate::engine) enum Motion {
    /// The first charter, or a new generation of it.
    Found,
    /// Our own entry, in place of this primary's.
    Succeed(NodeId, Entry),
    /// Our own entry.
    Record(Entry),
    Withdraw,
    /// The entry of a primary that is gone for good.
    Strike(NodeId),
    ChangeVoters(BTreeSet<NodeId>),
    DismissOutgoingVoters,
}

impl Motion {
    pub fn is_election(&self) -> bool {
        matches!(self, Self::Succeed(..))
    }

    /// Whether other nodes could propose it too.
    pub fn is_chore(&self) -> bool {
        !matches!(self, Self::Succeed(..) | Self::Record(_) | Self::Withdraw)
    }
}

impl Engine {
    /// The most urgent, for a round with this ballot.
    pub(in crate::engine) fn next_motion(&self, ballot: u64) -> Option<Motion> {
        let ledger = &self.topology.ledger;
        let Some(charter) = ledger.decided.as_deref() else { return self.may_found().then_some(Motion::Found) };
        if ledger.in_force().is_none() && !self.has_open_handover() {
            return None;
        }
        if self.needs_founding(charter) {
            return Some(Motion::Found);
        }
        (self.succession(charter, ballot))
            .or_else(|| self.entry_with_offered_slots(charter, ballot).map(Motion::Record))
            .or_else(|| self.restatement(charter, ballot))
            .or_else(|| self.chore(charter))
    }

    pub(in crate::engine) fn amended(&self, base: &Charter, motion: Motion) -> Charter {
        let mut charter = base.next_revision();
        let me = self.topology.myself.id;
        match motion {
            Motion::Found => {}
            Motion::Succeed(predecessor, entry) => {
                charter.entries.remove(&predecessor);
                charter.install(me, entry);
            }
            Motion::Record(entry) => charter.install(me, entry),
            Motion::Withdraw => _ = charter.entries.remove(&me),
            Motion::Strike(primary) => _ = charter.entries.remove(&primary),
            Motion::ChangeVoters(voters) if self.breaks(Rule::JointVoters) => charter.voters.current = voters,
            Motion::ChangeVoters(voters) => {
                charter.voters.outgoing = std::mem::replace(&mut charter.voters.current, voters)
            }
            Motion::DismissOutgoingVoters => charter.voters.outgoing.clear(),
        }
        charter
    }

    fn succession(&self, charter: &Charter, ballot: u64) -> Option<Motion> {
        let primary = self.topology.my_primary().filter(|_| self.is_standing())?;
        if self.is_out_of_sync() && !self.manual.is_taking_over() {
            return None;
        }
        let recorded = charter.entries.get(&primary.id);
        let mut slots = self.claimable(charter, primary.id, primary.config_epoch, &primary.slots);
        if let Some(recorded) = recorded {
            slots = slots.union(&self.not_outbid(recorded));
        }
        if slots.is_empty() && !primary.slots.is_empty() {
            return None;
        }
        let in_sync = match recorded {
            _ if !self.settings.is_sync => BTreeSet::new(),
            Some(recorded) if recorded.in_sync.contains(&self.my_copy()) => recorded.in_sync.clone(),
            _ => BTreeSet::from([self.my_copy()]),
        };
        Some(Motion::Succeed(primary.id, Entry { epoch: ballot, fence: ballot, slots, in_sync }))
    }

    /// Keeps our entry in step with what Redis's commands have done here, and with our replicas.
    fn restatement(&self, charter: &Charter, ballot: u64) -> Option<Motion> {
        let myself = &self.topology.myself;
        let recorded = charter.entries.get(&myself.id);
        if !myself.is_primary() || myself.slots.is_empty() && !self.expects_slots() {
            let is_void = |entry: &&Entry| entry.slots.is_empty() || myself.is_primary() && !self.settings.is_sync;
            return recorded.filter(is_void).map(|_| Motion::Withdraw);
        }
        let mut slots = match recorded {
            Some(recorded) if recorded.slots == myself.slots => recorded.slots.clone(),
            _ => self.claimable(charter, myself.id, myself.config_epoch, &myself.slots),
        };
        // Unless we have been replaced, what has arrived key by key is ours, whoever the charter lists it under.
        if recorded.is_some() || !self.is_replaced_in(charter) {
            slots = slots.union(&self.arrivals.slots().intersection(&myself.slots));
        }
        match recorded {
            Some(recorded) if self.settings.is_sync => slots = slots.union(&recorded.slots),
            None if slots.is_empty() && !myself.slots.is_empty() => return None,
            _ => {}
        }
        if self.manual.is_taking_over() && self.is_out_of_sync() {
            return Some(Motion::Record(Entry {
                epoch: ballot,
                fence: ballot,
                slots,
                in_sync: [self.my_copy()].into(),
            }));
        }
        let has_collided = self.collided_epoch == Some(myself.config_epoch);
        let entry = Entry {
            epoch: if has_collided { ballot } else { myself.config_epoch.max(recorded.map_or(0, |it| it.epoch)) },
            fence: recorded.map(|it| it.fence).filter(|fence| !self.needs_fence_after(*fence)).unwrap_or(ballot),
            slots,
            in_sync: self.wanted_in_sync(recorded),
        };
        (recorded != Some(&entry)).then_some(Motion::Record(entry))
    }

    fn is_replaced_in(&self, charter: &Charter) -> bool {
        let mut siblings = self.topology.peers.values().filter(|peer| peer.shard == self.topology.myself.shard);
        siblings.any(|sibling| charter.entries.contains_key(&sibling.id))
    }

    /// Those of a primary's slots that no other entry has a better right to. Under `durability sync`, any is better.
    fn claimable(&self, charter: &Charter, owner: NodeId, epoch: u64, slots: &SlotSet) -> SlotSet {
        let prevails = |(primary, entry): &(&NodeId, &Entry)| {
            let may_yield = !self.settings.is_sync && entry.epoch < epoch && self.topology.member(**primary).is_some();
            **primary != owner && !may_yield && !entry.slots.is_disjoint(slots)
        };
        charter.entries.iter().filter(prevails).fold(slots.clone(), |slots, (_, entry)| slots.difference(&entry.slots))
    }

    /// An entry's slots, less those that a peer has since taken without a vote.
    pub(in crate::engine) fn not_outbid(&self, entry: &Entry) -> SlotSet {
        let rivals = self.topology.peers.values().filter(|peer| {
            !self.settings.is_sync && peer.config_epoch > entry.epoch && !peer.slots.is_disjoint(&entry.slots)
        });
        rivals.fold(entry.slots.clone(), |slots, rival| slots.difference(&rival.claim().slots))
    }
}
