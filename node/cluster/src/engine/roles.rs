//! Who leads and who follows: learning it of peers, and changing it for this node.

use tracing::{debug, info};

use super::Engine;
use crate::wire::{Claim, Header};
use crate::{Event, LinkId, LocalData, NodeId, Role, Save, SlotSet, Upstream};

#[derive(Default)]
pub(super) struct Following {
    /// What the node was last told to do.
    reported: Option<Upstream>,
    /// When any primary of this shard last fed us.
    pub fed_ms: Option<u64>,
}

impl Following {
    pub fn note_contact(&mut self, local: &LocalData) {
        self.fed_ms = self.fed_ms.max(local.heard_from_primary_ms);
    }
}

impl Engine {
    pub(super) fn learn_role(&mut self, link: LinkId, header: &Header, shard: Option<NodeId>) {
        if self.is_overtaken(header) {
            return debug!("Ignoring an outdated heartbeat of {}", header.sender);
        }
        match header.primary {
            None => {
                self.accept_claim(
                    &Claim { owner: header.sender, epoch: header.config_epoch, slots: header.slots.clone() },
                    shard,
                );
                if let Some(sender) = self.topology.peers.get(&header.sender) {
                    self.arrivals.note_claim(sender.shard, &header.slots);
                }
                self.resolve_epoch_collision(header);
            }
            Some(primary) if primary != header.sender => self.accept_replica(header, primary, shard),
            Some(_) => {}
        }
        self.correct(link, header);
    }

    /// Two links join each pair of nodes, so a heartbeat can arrive after a later one.
    fn is_overtaken(&self, header: &Header) -> bool {
        let Some(sender) = self.topology.peers.get(&header.sender) else { return true };
        let is_own_shard = |id| self.topology.member(id).is_some_and(|primary| primary.shard == sender.shard);
        !sender.slots.is_empty() && header.config_epoch < sender.config_epoch && header.primary.is_none_or(is_own_shard)
    }

    fn accept_replica(&mut self, header: &Header, primary: NodeId, shard: Option<NodeId>) {
        let id = header.sender;
        if self.topology.member(id).is_some_and(|sender| !sender.slots.is_empty()) {
            // It has stepped down, and we missed the news. Its header repeats its successor's claim.
            self.handle_update(&Claim { owner: primary, epoch: header.config_epoch, slots: header.slots.clone() });
        }
        let shard = self.topology.member(primary).map(|primary| primary.shard).or(shard);
        let Some(sender) = self.topology.peers.get_mut(&id) else { return };
        let (old_shard, shard) = (sender.shard, shard.unwrap_or(sender.shard));
        if (sender.role, old_shard) != (Role::Replica(Some(primary)), shard) {
            (sender.role, sender.shard) = (Role::Replica(Some(primary)), shard);
            let abandoned = sender.slots.clone();
            self.topology.assign(&abandoned, None);
            if old_shard == shard {
                self.replace_partner(id, primary);
            }
            // After a restart we must know whom to wait for.
            self.save(if primary == self.topology.myself.id { Save::BeforeSending } else { Save::Soon });
        }
        // Replicas are not chained in a cluster.
        if self.topology.myself.primary() == Some(id)
            && self.topology.peers.get(&primary).is_some_and(|it| it.is_primary())
        {
            self.follow(primary, shard == self.topology.myself.shard);
        }
    }

    /// A shard has one primary. With no slots to decide between two, the later epoch does.
    pub(super) fn follow_if_superseded_by(&mut self, id: NodeId) {
        let (leader, Some(rival)) = (self.topology.my_leader(), self.topology.peers.get(&id)) else { return };
        if leader.id != id
            && leader.slots.is_empty()
            && (!rival.slots.is_empty() || rival.config_epoch > leader.config_epoch)
        {
            self.follow(id, true);
        }
    }

    /// Makes this node a replica. It must have no slots.
    pub(super) fn follow(&mut self, primary: NodeId, is_same_shard: bool) {
        let Some(shard) = self.topology.peers.get(&primary).map(|primary| primary.shard) else { return };
        info!("This node is now a replica of {primary}");
        if !is_same_shard {
            self.leave_shard();
        } else if self.topology.myself.is_primary() && self.recovery.is_none() {
            self.following.fed_ms = Some(self.now_ms);
        }
        self.topology.myself.shard = shard;
        self.set_role(Role::Replica(Some(primary)));
    }

    pub(super) fn leave_shard(&mut self) {
        self.following.fed_ms = None;
        self.local =
            LocalData { is_loading: self.local.is_loading, is_leaving: self.local.is_leaving, ..LocalData::default() };
        self.topology.migrating.clear();
        self.topology.importing.clear();
        self.renew_copy();
        self.emit(Event::LeftShard);
    }

    /// Replaces our primary, under an epoch that beats its claim.
    pub(super) fn promote(&mut self, epoch: u64, slots: &SlotSet) {
        self.topology.myself.config_epoch = epoch;
        self.topology.assign(slots, Some(self.topology.myself.id));
        self.standing.clear_doubts();
        self.set_role(Role::Primary);
    }

    pub(super) fn set_role(&mut self, role: Role) {
        self.topology.myself.role = role;
        (self.election, self.recovery) = (None, None);
        self.topology.peers.values_mut().for_each(|peer| peer.contact.status = None);
        self.abandon_takings();
        // Paused clients must wake up to the new role.
        self.report_role();
        self.end_manual_failover();
        self.save(Save::BeforeSending);
        self.announce();
    }

    pub(super) fn report_role(&mut self) {
        let primary = self.topology.my_primary();
        let upstream = primary.map(|primary| Upstream {
            id: primary.id,
            ip: primary.address.ip,
            port: primary.address.port,
            second_port: primary.address.second_port,
        });
        if std::mem::replace(&mut self.following.reported, upstream) != upstream {
            self.emit(Event::Follow(upstream));
        }
    }
}
