//! Bringing this node's view and role into line with a charter that has been decided.

use tracing::info;

use crate::engine::recovery::Recovery;
use crate::engine::{Engine, Rule};
use crate::wire::Claim;
use crate::{Charter, Entry, Member, SlotSet};

impl Engine {
    pub(in crate::engine) fn enact(&mut self, charter: &Charter, previous: Option<&Charter>) {
        let (me, my_shard) = (self.topology.myself.id, self.topology.myself.shard);
        let news = charter.entries.iter().filter_map(|(id, entry)| {
            let peer =
                self.topology.peers.get(id).filter(|it| it.config_epoch < entry.epoch && !entry.slots.is_empty())?;
            Some((peer.shard == my_shard, Claim { owner: *id, epoch: entry.epoch, slots: entry.slots.clone() }))
        });
        // Slots that have left our shard go first, so that its new primary is seen to have all the rest.
        let mut news: Vec<_> = news.collect();
        news.sort_by_key(|(is_sibling, _)| *is_sibling);
        news.into_iter().for_each(|(_, claim)| self.accept_claim(&claim, None));
        let previous = previous.and_then(|previous| previous.entries.get(&me));
        self.give_up_reassigned_slots(charter, previous);
        if let Some(entry) = charter.entries.get(&me) {
            self.enact_own(entry, previous);
        }
        self.settle_takings(charter);
        self.settle_joiners(charter);
    }

    /// For what the claims have left undone, as when the new owner is a node that we have yet to meet.
    fn give_up_reassigned_slots(&mut self, charter: &Charter, previous: Option<&Entry>) {
        for (id, entry) in &charter.entries {
            let myself = &self.topology.myself;
            if *id == myself.id || myself.slots.is_empty() || myself.slots.is_disjoint(&entry.slots) {
                continue;
            }
            let mut lost = myself.slots.intersection(&entry.slots);
            if !self.settings.is_sync {
                let previous =
                    previous.filter(|_| entry.epoch > myself.config_epoch || !self.breaks(Rule::YieldMovedSlots));
                lost = previous.map_or_else(SlotSet::new, |previous| lost.intersection(&previous.slots));
                lost = lost.difference(&self.arrivals.slots());
            }
            match self.topology.peers.get(id).is_some_and(Member::is_primary) {
                true => self.transfer(&lost, *id, false),
                false => self.topology.assign(&lost, None),
            }
        }
    }

    fn enact_own(&mut self, entry: &Entry, previous: Option<&Entry>) {
        let (myself, slots) = (&self.topology.myself, self.not_outbid(entry));
        let is_new = entry.epoch > myself.config_epoch;
        if myself.is_primary() {
            let mut gained = slots.difference(&myself.slots);
            // A slot that we have given away key by key stays in our entry until that is recorded.
            if let Some(previous) = previous.filter(|_| !self.settings.is_sync && !self.breaks(Rule::GainOnlyNewSlots))
            {
                gained = gained.difference(&previous.slots);
            }
            if is_new || self.settings.is_sync && !gained.is_empty() {
                self.topology.myself.config_epoch = myself.config_epoch.max(entry.epoch);
                self.topology.assign(&gained, Some(self.topology.myself.id));
                self.announce();
            }
        } else if is_new && (!slots.is_empty() || entry.slots.is_empty() && self.manual.may_stand()) {
            info!("Failover election won: this node is the primary, with config epoch {}", entry.epoch);
            // The election may be one from before a restart, which has cost us the data.
            let is_empty_handed = self.election.is_none() && !self.local.has_copy && !self.settings.is_sync;
            self.promote(entry.epoch, &slots);
            self.recovery = is_empty_handed.then(Recovery::after_promotion);
        }
    }
}
