//! Whether this node may serve clients.
//!
//! A node that cannot reach a majority of the voters stops serving, since its slots may be given to another. A primary
//! that comes back, from a partition, a stall or a restart, first gives that majority the chance to say so. With a
//! charter it is enough that the voters out of reach are no majority, so either of two nodes can serve alone.

use tracing::{info, warn};

use super::Engine;
use crate::{Member, SLOT_COUNT, Terms, Topology};

/// After a partition a primary waits for a node timeout within these bounds: an election may be under way.
const MIN_REJOIN_MS: u64 = 500;
const MAX_REJOIN_MS: u64 = 5000;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Health {
    Ok,
    /// Down, with `cluster-allow-reads-when-down`.
    ReadsOnly,
    Down,
    /// A restarted primary does not know yet whether a replica is ahead of it.
    Recovering,
}

pub(super) struct Standing {
    health: Health,
    /// `None` after any change of the topology.
    pub outlook: Option<Outlook>,
    in_minority_ms: Option<u64>,
    /// Our claim is in doubt until a majority has answered since then.
    in_doubt_since_ms: Option<u64>,
}

/// What takes a look at every member, which is too much to do for each packet.
#[derive(Clone, Copy)]
pub(super) struct Outlook {
    has_owners: bool,
    has_enough_voters: bool,
    is_covered: bool,
}

impl Outlook {
    fn of(topology: &Topology) -> Self {
        let (mut owners, mut alive, mut served) = (0, 0, 0);
        for owner in topology.members().filter(|member| !member.slots.is_empty()) {
            owners += 1;
            alive += usize::from(owner.is_alive());
            served += if owner.has_failed() { 0 } else { owner.slots.len() };
        }
        let has_enough_voters = match topology.ledger.in_force() {
            Some(_) => are_enough(topology, Member::is_alive),
            None => alive > owners / 2,
        };
        Self { has_owners: owners > 0, has_enough_voters, is_covered: served == usize::from(SLOT_COUNT) }
    }
}

fn are_enough(topology: &Topology, is_with_us: impl Fn(&Member) -> bool) -> bool {
    let is_with_us = |id| topology.peers.get(&id).is_none_or(&is_with_us);
    match topology.ledger.in_force() {
        Some(charter) => !charter.voters.majority(|id| !is_with_us(id)),
        None => topology.borrow_voters().majority(is_with_us),
    }
}

impl Standing {
    /// For a claim that is new, or for none.
    pub fn clear_doubts(&mut self) {
        (self.in_minority_ms, self.in_doubt_since_ms) = (None, None);
    }

    pub fn at_start(topology: &Topology, now_ms: u64) -> Self {
        let in_doubt_since_ms = (!topology.myself.slots.is_empty()).then_some(now_ms);
        Self { health: Health::Down, outlook: None, in_minority_ms: None, in_doubt_since_ms }
    }
}

impl Engine {
    /// As of the last output.
    pub fn health(&self) -> Health {
        self.standing.health
    }

    pub(super) fn doubt_standing_after(&mut self, stalled_ms: u64) {
        if stalled_ms > self.settings.node_timeout_ms.max(MIN_REJOIN_MS) {
            warn!("The cluster bus did not run for {stalled_ms} ms");
            self.standing.in_doubt_since_ms = Some(self.now_ms);
            self.announce();
        }
    }

    /// Whether this primary may have been replaced without knowing it. It must not raise its epoch then.
    pub(super) fn may_be_deposed(&self) -> bool {
        let standing = &self.standing;
        let is_unsure = self.recovery.is_some() || standing.in_doubt_since_ms.or(standing.in_minority_ms).is_some();
        is_unsure && !self.topology.myself.slots.is_empty()
    }

    pub(super) fn update_health(&mut self) {
        let is_leading = self.settings.is_sync && self.topology.myself.is_primary();
        let may_lack_writes = is_leading && (!self.is_sure_of_slots() || self.is_out_of_sync());
        let refusal = if let Terms::Refusing(reason) = self.terms() { Some(*reason) } else { None };
        let health = match self.reason_to_stop().or(refusal) {
            _ if self.recovery.is_some() || may_lack_writes => Health::Recovering,
            None => Health::Ok,
            Some(reason) => {
                if self.standing.health == Health::Ok {
                    warn!("Cluster state changed: fail, because {reason}");
                }
                if self.settings.allows_reads_when_down { Health::ReadsOnly } else { Health::Down }
            }
        };
        if std::mem::replace(&mut self.standing.health, health) != health && health == Health::Ok {
            info!("Cluster state changed: ok");
        }
    }

    fn reason_to_stop(&mut self) -> Option<&'static str> {
        let (topology, standing) = (&self.topology, &mut self.standing);
        let outlook = *standing.outlook.get_or_insert_with(|| Outlook::of(topology));
        if !outlook.has_owners {
            standing.clear_doubts();
            return Some("no slot is assigned");
        }
        if !outlook.has_enough_voters {
            standing.in_minority_ms = Some(self.now_ms);
            return Some("most voters cannot be reached");
        }
        // Under `durability sync` a primary that has been replaced can acknowledge nothing.
        let rejoin_ms =
            if self.settings.is_sync { 0 } else { self.settings.node_timeout_ms.clamp(MIN_REJOIN_MS, MAX_REJOIN_MS) };
        standing.in_minority_ms.take_if(|last_ms| self.now_ms - *last_ms >= rejoin_ms);
        let doubt = &mut standing.in_doubt_since_ms;
        doubt.take_if(|since_ms| are_enough(topology, |peer| peer.contact.pong_received_ms >= Some(*since_ms)));
        if self.may_be_deposed() {
            return Some("this primary may have been replaced");
        }
        (self.settings.requires_full_coverage && !outlook.is_covered).then_some("some slots are not served")
    }
}
