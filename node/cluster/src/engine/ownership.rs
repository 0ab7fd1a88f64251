//! Who owns which slots.
//!
//! **Guarantee.** Once messages flow, all nodes agree on each slot's owner.
//!
//! **Method.** A primary claims its slots under its config epoch, and of two claims the higher epoch wins. A node that
//! hears a losing claim answers with the winning one. Two primaries that find their epochs equal part them. An owner
//! that stops claiming a slot keeps it until another claims it, and that claim need only beat the epoch under which
//! the slot was last claimed: the old owner's epoch may have risen since, for other reasons.
//!
//! With a charter, its entries are claims too, and take the place of what third nodes say.
//!
//! **Limits.** `SETSLOT`, `BUMPEPOCH` and a takeover take their epochs unasked, and the charter only records them. By
//! Redis's rules a migration and a collision do so too.

use tracing::{info, warn};

use super::Engine;
use crate::topology::Release;
use crate::wire::{Body, Claim, Header};
use crate::{Event, LinkId, Member, NodeId, Role, Save, SlotSet};

/// After this many node timeouts, slots that nobody claims go to any claimant. A hand-over ends sooner.
const ABANDONMENT: u64 = 4;

/// Beyond this many, a member's releases are merged.
const MAX_RELEASES: usize = 64;

impl Engine {
    pub(super) fn handle_update(&mut self, claim: &Claim) {
        let is_news = self.topology.peers.get(&claim.owner).is_some_and(|owner| owner.config_epoch < claim.epoch);
        if is_news && !self.is_chartered() {
            self.raise_current_epoch(claim.epoch);
            self.accept_claim(claim, None);
        }
    }

    /// Records that a peer is a primary with this claim, and the shard that it names.
    pub(super) fn accept_claim(&mut self, claim: &Claim, shard: Option<NodeId>) {
        let (my_shard, my_leader) = (self.topology.myself.shard, self.topology.my_leader().id);
        let Some(claimant) = self.topology.peers.get_mut(&claim.owner) else { return };
        let (was_sibling, predecessor) = (claimant.shard == my_shard, claimant.primary());
        // A replica that leads without slots has been reset, unless it says otherwise.
        let is_reset = predecessor.is_some() && claim.slots.is_empty();
        let shard = shard.unwrap_or_else(|| if is_reset { NodeId::random(&mut self.rng) } else { claimant.shard });
        let before = (claimant.role, claimant.config_epoch, claimant.shard);
        note_releases(claimant, &claim.slots, self.now_ms);
        (claimant.role, claimant.config_epoch) = (Role::Primary, claimant.config_epoch.max(claim.epoch));
        let wanted = claim.slots.difference(&claimant.slots);
        if before != (claimant.role, claimant.config_epoch, shard) {
            self.topology.set_shard(claim.owner, shard);
            self.save(Save::Soon);
        }
        if let Some(predecessor) = predecessor.filter(|_| !is_reset) {
            self.replace_partner(predecessor, claim.owner);
        }
        let won = match wanted.is_empty() {
            true => wanted,
            false => self.winnable(wanted, claim.epoch, predecessor).difference(&self.guarded_against(shard)),
        };
        let is_sibling = shard == self.topology.myself.shard;
        if !won.is_empty() {
            self.transfer(&won, claim.owner, was_sibling || is_sibling);
        }
        if is_sibling && my_leader != claim.owner {
            self.follow_if_superseded_by(claim.owner);
        }
    }

    /// Those of these slots that a claim under this epoch takes. A promoted replica wins a tie with its predecessor.
    fn winnable(&self, mut slots: SlotSet, epoch: u64, predecessor: Option<NodeId>) -> SlotSet {
        for owner in self.topology.members() {
            let yields = owner.config_epoch < epoch || owner.config_epoch == epoch && Some(owner.id) == predecessor;
            if !yields && !owner.slots.is_disjoint(&slots) {
                let is_peer = owner.id != self.topology.myself.id;
                let open = owner.releases.iter().filter(|it| it.epoch < epoch || is_peer && self.is_abandoned(it));
                slots =
                    slots.difference(&open.fold(owner.slots.clone(), |kept, release| kept.difference(&release.slots)));
            }
        }
        slots
    }

    fn is_abandoned(&self, release: &Release) -> bool {
        self.elapsed_ms(release.since_ms) > self.timeouts_ms(ABANDONMENT)
    }

    /// Gives slots to a peer, and draws the consequences if they were our shard's.
    pub(super) fn transfer(&mut self, slots: &SlotSet, owner: NodeId, is_failover: bool) {
        let lost = self.topology.my_leader().slots.intersection(slots);
        let is_leader = self.topology.my_leader().id == owner;
        self.topology.assign(slots, Some(owner));
        self.save(if lost.is_empty() && !is_leader { Save::Soon } else { Save::BeforeSending });
        if lost.is_empty() || is_leader {
            return;
        }
        if self.topology.my_leader().slots.is_empty() && (is_failover || self.settings.allows_replica_migration) {
            info!("Node {owner} has taken the last of this shard's slots");
            return self.follow(owner, is_failover);
        }
        if self.topology.myself.is_primary() {
            info!("Node {owner} has taken {} of this node's slots", lost.len());
            if is_failover {
                // The successor never knew of the slots that are left, so we go on as a shard of our own.
                self.topology.set_shard(self.topology.myself.id, NodeId::random(&mut self.rng));
            }
            self.emit(Event::LostSlots(lost));
            self.announce();
        } else if !is_failover {
            self.emit(Event::LostSlots(lost));
        }
    }

    /// The claims that beat what this header says of its sender's shard.
    pub(super) fn better_claims(&self, header: &Header) -> Vec<Claim> {
        let newer =
            self.topology.members().filter(|it| it.id != header.sender && it.config_epoch > header.config_epoch);
        let overlapping = newer.filter(|owner| !owner.slots.is_empty() && !owner.slots.is_disjoint(&header.slots));
        overlapping.map(Member::claim).filter(|claim| !claim.slots.is_disjoint(&header.slots)).collect()
    }

    pub(super) fn correct(&mut self, link: LinkId, header: &Header) {
        if !self.is_chartered() {
            self.better_claims(header).into_iter().for_each(|claim| self.send(link, Body::Update(claim)));
        }
    }

    /// Of two primaries with one epoch, the lower id moves on. So does one whose predecessor still claims its slots.
    pub(super) fn resolve_epoch_collision(&mut self, header: &Header) {
        let myself = &self.topology.myself;
        if !myself.is_primary() || myself.config_epoch != header.config_epoch || self.may_be_deposed() {
            return;
        }
        let is_sibling = self.topology.member(header.sender).is_some_and(|sender| sender.shard == myself.shard);
        let (is_chartered, overlaps) = (self.is_chartered(), !myself.slots.is_disjoint(&header.slots));
        let must_move = match (myself.slots.is_empty(), header.slots.is_empty()) {
            // A node without slots needs no vote to move.
            (is_free, is_other_free) if is_chartered && is_free != is_other_free => is_free,
            _ => myself.id < header.sender || overlaps && (is_sibling || is_chartered),
        };
        if must_move && is_chartered && (!myself.slots.is_empty() || self.expects_slots() || self.my_entry().is_some())
        {
            self.collided_epoch = Some(header.config_epoch);
        } else if must_move {
            let epoch = self.take_new_epoch();
            info!("Node {} has the same config epoch, so ours is now {epoch}", header.sender);
        }
    }

    /// Outbids every claim that we know of, without asking anybody.
    pub(super) fn take_new_epoch(&mut self) -> u64 {
        let epoch = self.topology.next_epoch();
        if epoch == u64::MAX {
            warn!("Epochs have run out: a peer has announced the highest there is");
        } else {
            self.announce();
        }
        self.topology.myself.config_epoch = epoch;
        self.save(Save::BeforeSending);
        epoch
    }
}

/// Call before the member's epoch is raised to that of its new claim.
fn note_releases(member: &mut Member, claimed: &SlotSet, now_ms: u64) {
    if member.releases.is_empty() && member.slots == *claimed {
        return;
    }
    member.end_release(claimed);
    let mut slots = member.claim().slots.difference(claimed);
    if slots.is_empty() {
        return;
    }
    if member.releases.len() >= MAX_RELEASES {
        slots = member.releases.drain(..).fold(slots, |all, release| all.union(&release.slots));
    }
    member.releases.push(Release { slots, epoch: member.config_epoch, since_ms: now_ms });
}
