//! Who votes, and how the charter begins.
//!
//! The nodes of the shards that have slots vote, replicas too. Nodes that are joining, or whose shard has been drained,
//! do not, so they can come and go in any number. In a large cluster only some shards vote. A change of voters takes
//! two decisions, between which both the old and the new set must agree to everything.
//!
//! The first charter needs the consent of every node. So does a new generation, which is founded when the voters that
//! are not gone could never be a majority.

use std::collections::BTreeSet;

use tracing::warn;

use super::motions::Motion;
use crate::engine::Engine;
use crate::{Charter, Entry, Member, NodeId, SLOT_COUNT, Stamp};

/// Voters watch every node and take part in every round, so their number bounds what both cost.
pub(in crate::engine) const MAX_VOTERS: usize = 31;

impl Engine {
    /// With all slots assigned, no other part of the same cluster can be founding one of its own.
    pub(in crate::engine) fn may_found(&self) -> bool {
        let topology = &self.topology;
        (self.settings.is_sync || !topology.peers.is_empty())
            && topology.members().map(|member| member.slots.len()).sum::<usize>() == usize::from(SLOT_COUNT)
            && topology.peers.values().all(|peer| peer.contact.is_kin)
            && self.handshakes().next().is_none()
    }

    pub(in crate::engine) fn needs_founding(&self, charter: &Charter) -> bool {
        let may_be_gone = !self.topology.ledger.forgotten.is_empty() || self.manual.is_taking_over();
        may_be_gone && !charter.voters.majority(|id| !self.is_gone(id))
    }

    /// Only an administrator can say so: by forgetting the node, or by a takeover while it cannot be reached.
    pub(in crate::engine) fn is_gone(&self, id: NodeId) -> bool {
        // A link that is down proves nothing, and a new generation would undo what a working majority has decided.
        let is_silent = |member: &Member| member.has_failed() || member.is_suspected();
        let is_overruled =
            || self.topology.myself.primary() == Some(id) || self.topology.member(id).is_none_or(is_silent);
        self.topology.ledger.forgotten.contains(&id) || self.manual.is_taking_over() && is_overruled()
    }

    fn is_present(&self, id: NodeId) -> bool {
        self.is_reachable(id) && self.topology.member(id).is_some_and(Member::is_alive)
    }

    pub(in crate::engine) fn first_charter(&self) -> Charter {
        let owners = self.topology.members().filter(|member| !member.slots.is_empty());
        let entry =
            |it: &Member| (it.id, Entry { epoch: it.config_epoch, slots: it.slots.clone(), ..Entry::default() });
        Charter { entries: owners.map(entry).collect(), ..Charter::default() }
    }

    pub(in crate::engine) fn founded_anew(&mut self, base: &Charter) -> Charter {
        if base.stamp.generation > 0 {
            warn!("Most voters are gone for good, so the nodes that are left found the cluster anew");
        }
        let stamp = Stamp { generation: base.stamp.generation.saturating_add(1), lineage: self.rng.u64(..), ballot: 0 };
        let voters = self.rightful_voters(base).into_iter().collect();
        Charter { stamp, revision: base.revision.saturating_add(1), voters, entries: base.entries.clone() }
    }

    pub(in crate::engine) fn chore(&self, charter: &Charter) -> Option<Motion> {
        if !charter.voters.contains(self.topology.myself.id) {
            return None;
        }
        if !charter.voters.outgoing.is_empty() {
            return Some(Motion::DismissOutgoingVoters);
        }
        let topology = &self.topology;
        let mut strangers = charter.entries.keys().copied().filter(|id| topology.member(*id).is_none());
        let is_forsaken =
            |id: &NodeId| topology.ledger.forgotten.contains(id) && topology.replicas_of(*id).next().is_none();
        if let Some(id) = strangers.clone().find(is_forsaken) {
            return Some(Motion::Strike(id));
        }
        // A node that has yet to meet some primary cannot tell who belongs.
        if strangers.any(|id| !self.is_gone(id)) {
            return None;
        }
        let voters = self.rightful_voters(charter);
        let is_workable = || voters.iter().filter(|id| self.is_present(**id)).count() > voters.len() / 2;
        (voters != charter.voters.current && is_workable()).then_some(Motion::ChangeVoters(voters))
    }

    /// Whether this node wants other voters than there are, or has seen only the first step of a change.
    pub fn is_changing_voters(&self) -> bool {
        let ledger = &self.topology.ledger;
        if ledger.decided.is_none() {
            return self.may_found();
        }
        let chore = ledger.in_force().and_then(|charter| self.chore(charter));
        matches!(chore, Some(Motion::ChangeVoters(_) | Motion::DismissOutgoingVoters))
    }

    /// Never empty.
    fn rightful_voters(&self, charter: &Charter) -> BTreeSet<NodeId> {
        let (topology, sitting) = (&self.topology, &charter.voters.current);
        let owners = charter.entries.iter().filter(|(_, entry)| !entry.slots.is_empty());
        let shards: BTreeSet<_> = owners.filter_map(|(id, _)| Some(topology.member(*id)?.shard)).collect();
        let is_eligible = |member: &&Member| {
            let is_kin = member.contact.is_kin || member.id == topology.myself.id;
            !self.is_gone(member.id) && (sitting.contains(&member.id) || is_kin && self.is_present(member.id))
        };
        let (mut serving, spare): (Vec<&Member>, Vec<&Member>) = topology
            .members()
            .filter(is_eligible)
            .partition(|member| shards.is_empty() || shards.contains(&member.shard));
        let unmet = sitting.iter().copied().filter(|id| topology.member(*id).is_none() && !self.is_gone(*id));
        let mut voters: BTreeSet<_> = unmet.collect();
        let seats = self.max_voters.saturating_sub(voters.len());
        if serving.len() > seats {
            // Whole shards, since whoever has placed their nodes has kept them from failing together.
            let seated: BTreeSet<_> = serving.iter().filter(|it| sitting.contains(&it.id)).map(|it| it.shard).collect();
            serving.sort_by_cached_key(|it| (!seated.contains(&it.shard), it.shard, !sitting.contains(&it.id), it.id));
        }
        voters.extend(serving.iter().take(seats).map(|member| member.id));
        // Two voters can lose neither, so a third node breaks their tie.
        if voters.len() == 2 {
            voters.extend(spare.iter().map(|member| member.id).min_by_key(|id| (!sitting.contains(id), *id)));
        }
        if voters.is_empty() {
            voters.insert(topology.myself.id);
        }
        voters
    }

    /// A forgotten node is remembered as such while a charter names it, or one on its way here might.
    pub(in crate::engine) fn prune_forgotten(&mut self) {
        let (ledger, membership) = (&mut self.topology.ledger, &self.membership);
        let charters = [&ledger.decided, &ledger.pending];
        let is_named = |id: NodeId| charters.iter().copied().flatten().any(|charter| charter.names(id));
        ledger.forgotten.retain(|id| membership.is_banned(*id) || is_named(*id));
    }
}
