//! Failure detection.
//!
//! A peer that leaves a ping unanswered for a node timeout is *suspected*. Heartbeats spread suspicions. A node that
//! suspects a peer, and has heard lately that a majority of the voters does, declares it *failed* to everybody. That
//! only permits an election: safety rests on epochs, so a wrong verdict costs a failover and nothing more.

use tracing::{info, warn};

use super::Engine;
use crate::wire::Body;
use crate::{Liveness, Member, NodeId, Save};

/// In node timeouts: how long a report counts, and how long a failed primary's replicas get to replace it.
const REPORT_LIFETIME: u64 = 2;
const FAILOVER_WINDOW: u64 = 2;

impl Engine {
    /// How many voters have said lately that this node is failing.
    pub fn failure_report_count(&self, member: &Member) -> usize {
        member.contact.failure_reports.keys().filter(|voter| self.has_reported(**voter, member)).count()
    }

    fn has_reported(&self, voter: NodeId, member: &Member) -> bool {
        let reported_ms = member.contact.failure_reports.get(&voter);
        reported_ms.is_some_and(|reported_ms| self.elapsed_ms(*reported_ms) <= self.timeouts_ms(REPORT_LIFETIME))
    }

    /// Time for which this process did not run is not held against its peers.
    pub(super) fn excuse_silence(&mut self, stalled_ms: u64) {
        for sent_ms in self.topology.peers.values_mut().filter_map(|peer| peer.contact.ping_sent_ms.as_mut()) {
            *sent_ms = self.now_ms.min(*sent_ms + stalled_ms);
        }
    }

    pub(super) fn detect_failures(&mut self) {
        let silent = self.topology.peers.values().filter(|peer| {
            let waited_ms =
                peer.contact.ping_sent_ms.map(|sent_ms| self.elapsed_ms(sent_ms.max(peer.contact.heard_ms)));
            peer.is_alive() && waited_ms.is_some_and(|waited_ms| waited_ms > self.settings.node_timeout_ms)
        });
        for id in silent.map(|peer| peer.id).collect::<Vec<_>>() {
            info!("Node {id} has not answered for {} ms", self.settings.node_timeout_ms);
            self.set_liveness(id, Liveness::Suspected);
            if !self.topology.myself.slots.is_empty() {
                self.announce();
            }
            self.seek_verdict(id);
        }
    }

    pub(super) fn handle_failure_report(&mut self, reporter: NodeId, id: NodeId, is_failing: bool) {
        let is_voter = self.topology.member(reporter).is_some_and(|reporter| !reporter.slots.is_empty());
        let Some(peer) = self.topology.peers.get_mut(&id) else { return };
        if is_failing && is_voter {
            peer.contact.failure_reports.insert(reporter, self.now_ms);
            self.seek_verdict(id);
        } else {
            peer.contact.failure_reports.remove(&reporter);
        }
    }

    fn seek_verdict(&mut self, id: NodeId) {
        let Some(peer) = self.topology.peers.get(&id).filter(|peer| peer.liveness == Liveness::Suspected) else {
            return;
        };
        if self.topology.voters().majority(|voter| voter == self.topology.myself.id || self.has_reported(voter, peer)) {
            warn!("Marking node {id} as failing (quorum reached)");
            self.set_liveness(id, Liveness::Failed { since_ms: self.now_ms });
            self.broadcast(self.header(), Body::Fail(id));
            self.advance_election();
        }
    }

    pub(super) fn handle_failure_verdict(&mut self, sender: NodeId, id: NodeId) {
        if self.topology.peers.get(&id).is_some_and(|peer| !peer.has_failed()) {
            warn!("FAIL message received from {sender} about {id}");
            self.set_liveness(id, Liveness::Failed { since_ms: self.now_ms });
            self.advance_election();
        }
    }

    pub(super) fn handle_pong(&mut self, id: NodeId) {
        let Some(peer) = self.topology.peers.get_mut(&id) else { return };
        (peer.contact.ping_sent_ms, peer.contact.pong_received_ms) = (None, Some(self.now_ms));
        let (liveness, has_slots) = (peer.liveness, !peer.slots.is_empty());
        if std::mem::take(&mut peer.contact.has_moved) {
            self.announce();
        }
        let is_back = match liveness {
            Liveness::Alive => false,
            Liveness::Suspected => true,
            Liveness::Failed { since_ms } => {
                let may_be_replaced = has_slots && self.topology.replicas_of(id).any(Member::is_alive);
                !may_be_replaced || self.elapsed_ms(since_ms) > self.timeouts_ms(FAILOVER_WINDOW)
            }
        };
        if is_back {
            info!("Node {id} is reachable again");
            self.set_liveness(id, Liveness::Alive);
        }
    }

    fn set_liveness(&mut self, id: NodeId, liveness: Liveness) {
        self.topology.peers.entry(id).and_modify(|peer| peer.liveness = liveness);
        self.save(Save::Soon);
    }
}
