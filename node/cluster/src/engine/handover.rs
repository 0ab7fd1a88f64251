//! The change of owner that ends an atomic slot migration.
//!
//! **Guarantee.** With a charter, the slots have one owner whichever side fails at whichever step.
//!
//! **Method.** The source pauses the slots and offers them. The target has the charter move them, in one change that
//! needs both entries to be as they were. The source serves them again only after a *fence*: a change of its own entry
//! that makes the offer void. An election is a fence too, and so is a primary's first act after a restart. Neither side
//! ever goes by the other's word or by a timeout.
//!
//! **Limits.** Without a quorum the slots stay paused. In a mixed cluster there is no vote: the source stops claiming
//! the slots and names the highest epoch that it knows, and the target claims them under a higher one.

use super::{Engine, Rule};
use crate::topology::Release;
use crate::{Charter, Entry, Event, NodeId, Save, SlotSet, Terms};

/// What a source tells its target.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Offer {
    /// It stands until the source's fence is beyond this ballot.
    Voted { ballot: u64 },
    /// The target's claim must beat this epoch.
    Unvoted { epoch: u64 },
}

#[derive(Default)]
pub(super) struct Handovers {
    imports: usize,
    takings: Vec<Taking>,
    /// The ballot of the latest offer that we want void.
    withdrawn: Option<u64>,
    /// Until our fence is beyond this ballot, what we did before the restart may still change our entry.
    restarted_at: Option<u64>,
}

struct Taking {
    source: NodeId,
    slots: SlotSet,
    ballot: u64,
    is_taken: Option<bool>,
}

impl Taking {
    /// `None` if the charter is older than the offer.
    fn stands_in(&self, charter: &Charter) -> Option<bool> {
        let stands = |source: &Entry| source.fence <= self.ballot && self.slots.is_subset(&source.slots);
        (charter.stamp.ballot >= self.ballot).then(|| charter.entries.get(&self.source).is_some_and(stands))
    }
}

/// The source's side.
impl Engine {
    pub fn can_offer(&self, slots: &SlotSet) -> bool {
        // An epoch that we have taken unasked could outbid the ballot that moves the slots, until it is recorded.
        let epoch = self.topology.myself.config_epoch;
        let is_recorded = self.my_entry().is_some_and(|entry| slots.is_subset(&entry.slots) && entry.epoch >= epoch);
        let is_recorded = is_recorded && self.are_slots_settled(slots);
        let can_vote = || self.topology.ledger.in_force().is_some() && self.can_reach_quorum();
        slots.is_subset(&self.topology.myself.claim().slots)
            && (!self.is_chartered() || is_recorded && self.is_sure_of_slots() && can_vote())
    }

    pub fn offer_slots(&mut self, slots: &SlotSet) -> Option<Offer> {
        self.can_offer(slots).then_some(())?;
        let epoch = self.begin_handover(slots)?;
        Some(match self.topology.ledger.in_force() {
            Some(charter) => Offer::Voted { ballot: charter.stamp.ballot },
            None => Offer::Unvoted { epoch },
        })
    }

    /// Stops claiming the slots, and returns the epoch that an unvoted claim must beat. `None` if they are not all ours.
    pub fn begin_handover(&mut self, slots: &SlotSet) -> Option<u64> {
        let myself = &mut self.topology.myself;
        slots.is_subset(&myself.claim().slots).then_some(())?;
        myself.releases.push(Release { slots: slots.clone(), epoch: myself.config_epoch, since_ms: self.now_ms });
        self.arrivals.end(slots);
        Some(self.topology.current_epoch)
    }

    /// Asks for a fence. It may come too late: see [`is_offer_settled`](Self::is_offer_settled).
    pub fn withdraw_offer(&mut self, ballot: u64) {
        self.handovers.withdrawn = self.handovers.withdrawn.max(Some(ballot));
        self.hurry();
    }

    /// Whether our view has the final word on a voted offer.
    pub fn is_offer_settled(&self, slots: &SlotSet, ballot: u64) -> bool {
        let stands = |entry: &Entry| entry.fence <= ballot && slots.is_subset(&entry.slots);
        let is_hasty = self.breaks(Rule::FenceOffers) && self.handovers.withdrawn >= Some(ballot);
        is_hasty || !self.topology.myself.is_primary() || !self.my_entry().is_some_and(stands)
    }

    /// For an unvoted offer that the target has taken.
    pub fn complete_handover(&mut self, slots: &SlotSet, target: NodeId, target_epoch: u64) {
        self.raise_current_epoch(target_epoch);
        let slots = self.topology.myself.slots.intersection(slots);
        // We leave its config epoch as it is. Our idea of its other slots may be old, and must not outbid their owners.
        match self.topology.peers.get(&target).filter(|target| target.is_primary()) {
            Some(_) => self.transfer(&slots, target, false),
            // The target has been replaced already, and its successor's claim is on the way.
            None => self.topology.assign(&slots, None),
        }
        self.save(Save::BeforeSending);
    }

    /// For an unvoted offer that the target has not taken.
    pub fn abort_handover(&mut self, slots: &SlotSet) {
        self.end_handover(slots);
    }

    /// Claims again those of the slots that are still ours.
    pub fn end_handover(&mut self, slots: &SlotSet) {
        self.topology.myself.end_release(slots);
        self.announce();
    }
}

/// The target's side.
impl Engine {
    /// Until the matching [`end_import`](Self::end_import), this primary has an entry even without slots.
    pub fn begin_import(&mut self) {
        self.handovers.imports += 1;
        self.hurry();
    }

    pub fn end_import(&mut self) {
        self.handovers.imports = self.handovers.imports.saturating_sub(1);
    }

    pub fn can_take_slots(&self) -> bool {
        let is_durable = matches!(self.terms(), Terms::Async | Terms::Leading { takes_writes: true, .. });
        let is_recorded = !self.is_chartered() || self.my_entry().is_some() && self.is_sure_of_slots();
        self.topology.myself.is_primary()
            && !self.may_be_deposed()
            && is_durable
            && is_recorded
            && !self.would_reclaim_slots()
    }

    /// Our new epoch would also cover the slots that are leaving key by key, and a Redis importer does not guard them.
    fn would_reclaim_slots(&self) -> bool {
        !self.is_chartered() && !self.topology.migrating.is_empty()
    }

    /// Takes up an unvoted offer, and returns our new epoch.
    pub fn claim_slots(&mut self, slots: &SlotSet, source_epoch: u64) -> Option<u64> {
        if !self.topology.myself.is_primary()
            || self.may_be_deposed()
            || self.settings.is_sync
            || self.would_reclaim_slots()
        {
            return None;
        }
        self.raise_current_epoch(source_epoch);
        self.topology.assign(slots, Some(self.topology.myself.id));
        Some(self.take_new_epoch())
    }

    /// Takes up a voted offer. The keys must be as safe here as an acknowledged write.
    pub fn request_slots(&mut self, source: NodeId, slots: &SlotSet, ballot: u64) {
        let is_taken = (!self.can_take_slots() || self.my_entry().is_none()).then_some(false);
        self.handovers.takings.push(Taking { source, slots: slots.clone(), ballot, is_taken });
        if let Some(charter) = self.topology.ledger.decided.clone() {
            self.settle_takings(&charter);
        }
        self.hurry();
    }

    /// Whether the requested slots have become ours, once that is final. It is told once.
    pub fn poll_requested_slots(&mut self, slots: &SlotSet) -> Option<bool> {
        let takings = &mut self.handovers.takings;
        let index = takings.iter().position(|taking| taking.slots == *slots && taking.is_taken.is_some())?;
        takings.remove(index).is_taken
    }

    pub(super) fn entry_with_offered_slots(&self, charter: &Charter, ballot: u64) -> Option<Entry> {
        let is_open = |taking: &&Taking| taking.is_taken.is_none() && taking.stands_in(charter) == Some(true);
        let (taking, entry) = (self.handovers.takings.iter().find(is_open)?, self.my_entry()?);
        Some(Entry { epoch: ballot, slots: entry.slots.union(&taking.slots), ..entry.clone() })
    }

    pub(super) fn settle_takings(&mut self, charter: &Charter) {
        let me = self.topology.myself.id;
        for taking in self.handovers.takings.iter_mut().filter(|taking| taking.is_taken.is_none()) {
            taking.is_taken = match charter.entries.get(&me) {
                // An older charter may still list slots that we have given to the source key by key.
                Some(_) if charter.stamp.ballot < taking.ballot => None,
                Some(entry) if taking.slots.is_subset(&entry.slots) => Some(true),
                Some(_) if taking.stands_in(charter) != Some(false) => None,
                _ => Some(false),
            };
            if taking.is_taken == Some(true) && self.topology.myself.is_primary() {
                self.topology.assign(&taking.slots, Some(me));
                self.standing.outlook = None;
            }
        }
    }

    /// For a node that no longer leads: what becomes of the keys is up to its primary.
    pub(super) fn abandon_takings(&mut self) {
        self.handovers.takings.iter_mut().for_each(|taking| _ = taking.is_taken.get_or_insert(false));
    }
}

/// Fences.
impl Engine {
    /// False after a restart, until a hand-over from before it can no longer give us slots or take any.
    pub fn is_sure_of_slots(&self) -> bool {
        self.handovers.restarted_at.is_none()
    }

    pub(super) fn doubt_slots_at_start(&mut self) {
        let is_bound = self.is_chartered() && self.my_entry().is_some();
        self.handovers.restarted_at = is_bound.then_some(self.topology.last_vote_epoch);
    }

    pub(super) fn dispel_doubt_of_slots(&mut self) {
        let Some(ballot) = self.handovers.restarted_at else { return };
        let is_bound = self.is_chartered() && self.topology.myself.is_primary();
        if !is_bound || self.my_entry().is_none_or(|entry| entry.fence > ballot) {
            self.handovers.restarted_at = None;
            self.emit(Event::SureOfSlots);
        }
    }

    pub(super) fn needs_fence_after(&self, fence: u64) -> bool {
        self.handovers.withdrawn.max(self.handovers.restarted_at) >= Some(fence)
    }

    pub(super) fn expects_slots(&self) -> bool {
        self.handovers.imports > 0
    }

    /// One that has begun is seen through even if a Redis node joins meanwhile.
    pub(super) fn has_open_handover(&self) -> bool {
        self.handovers.takings.iter().any(|taking| taking.is_taken.is_none())
            || self.my_entry().is_some_and(|entry| self.handovers.withdrawn >= Some(entry.fence))
    }

    pub(super) fn my_entry(&self) -> Option<&Entry> {
        self.topology.ledger.entry(self.topology.myself.id)
    }
}
