//! The hold on a restarted primary.
//!
//! **Guarantee.** A primary that comes back with less data than a replica does not overwrite that replica.
//!
//! **Method.** It serves neither clients nor syncs until it has loaded its data and every replica has told its offset.
//! If one is ahead, the primary asks it to stand at once, votes for it, and then follows it. Redis and Valkey cannot be
//! asked, so for them the primary declares itself failed.
//!
//! **Limits.** A primary with data does not wait for a replica that has failed. One without data waits until that
//! replica returns or is forgotten, since it may hold the only copy. Under `durability sync`, one that is no longer in
//! sync never serves, and yields only to a replica that is.

use tracing::{info, warn};

use super::Engine;
use super::manual_failover::REQUEST_INTERVAL_MS;
use crate::wire::{Body, Note};
use crate::{CopyId, Member, NodeId, Topology};

#[derive(Default)]
pub(super) struct Recovery {
    verdict: Option<Verdict>,
    asked_ms: Option<u64>,
    /// The shard's other nodes have yet to follow this one.
    is_newly_promoted: bool,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    WaitFor(NodeId),
    YieldTo(NodeId),
    Serve,
    Stranded,
}

impl Recovery {
    pub fn at_start(topology: &Topology) -> Option<Self> {
        let myself = &topology.myself;
        (myself.is_primary() && has_stake(topology) && topology.replicas_of(myself.id).next().is_some())
            .then(Self::default)
    }

    pub fn after_promotion() -> Self {
        Self { is_newly_promoted: true, ..Self::default() }
    }
}

/// Whether this node has slots, or may have been given some that it does not know of.
fn has_stake(topology: &Topology) -> bool {
    !topology.myself.slots.is_empty() || topology.ledger.entry(topology.myself.id).is_some()
}

impl Engine {
    /// Whether this restarted primary wants to be replaced.
    pub(super) fn is_yielding(&self) -> bool {
        matches!(self.recovery, Some(Recovery { verdict: Some(Verdict::YieldTo(_)), .. }))
    }

    /// Whether this primary has lost data, and no replica that is here has it.
    pub(super) fn is_stranded(&self) -> bool {
        self.topology.myself.is_primary() && self.is_out_of_sync() && self.find_heir() == Verdict::Stranded
    }

    pub(super) fn advance_recovery(&mut self) {
        let is_behind = self.topology.myself.is_primary() && self.is_out_of_sync();
        if is_behind {
            self.recovery.get_or_insert_default();
        }
        let Some(mut recovery) = self.recovery.take_if(|_| !self.local.is_loading) else { return };
        let verdict = if is_behind { self.find_heir() } else { self.compare_with_replicas(recovery.is_newly_promoted) };
        let is_new = recovery.verdict.replace(verdict) != Some(verdict);
        match verdict {
            Verdict::Serve => return info!("No replica is ahead, so this node stays the primary"),
            Verdict::WaitFor(id) if is_new => info!("Not serving until replica {id} tells its offset, or is forgotten"),
            Verdict::YieldTo(id) if is_new => {
                warn!("Replica {id} is ahead of this restarted primary, and will replace it")
            }
            Verdict::Stranded if is_new => {
                warn!("Not serving: this primary has lost data, and no in-sync replica is here")
            }
            _ => {}
        }
        if let Verdict::YieldTo(id) = verdict
            && recovery.asked_ms.is_none_or(|asked_ms| self.elapsed_ms(asked_ms) >= REQUEST_INTERVAL_MS)
        {
            recovery.asked_ms = Some(self.now_ms);
            self.yield_to(id);
        }
        self.recovery = Some(recovery);
    }

    fn is_listed(&self, replica: &Member) -> bool {
        let copy = replica.contact.status.map(|status| CopyId { node: replica.id, token: status.token });
        self.in_sync_copies().is_none_or(|copies| copy.is_some_and(|copy| copies.contains(&copy)))
    }

    fn find_heir(&self) -> Verdict {
        let replicas = self.topology.replicas_of(self.topology.myself.id);
        let heirs = replicas
            .filter(|it| it.is_alive() && self.is_reachable(it.id) && !it.never_fails_over && self.is_listed(it));
        heirs.max_by_key(|heir| heir.offset).map_or(Verdict::Stranded, |heir| Verdict::YieldTo(heir.id))
    }

    fn compare_with_replicas(&self, is_newly_promoted: bool) -> Verdict {
        let (myself, has_data) = (&self.topology.myself, self.local.offset > 0 || self.is_in_sync());
        let follows = |peer: &Member| peer.primary() == Some(myself.id);
        let is_awaited = |peer: &&Member| {
            let belongs = follows(peer) || is_newly_promoted && peer.shard == myself.shard;
            belongs && !(peer.never_fails_over || peer.has_failed() && has_data)
        };
        let has_told = |replica: &&Member| {
            let contact = &replica.contact;
            let has_answered = contact.pong_received_ms.is_some() && replica.is_alive() && follows(replica);
            has_answered && contact.status.is_none_or(|it| !it.is_loading)
        };
        // A copy that was taken before the first write has offset 0, and may still hold keys.
        let is_ahead = |replica: &&Member| match replica.contact.status {
            Some(status) => status.has_copy && (replica.offset > myself.offset || !has_data),
            None => replica.offset > myself.offset,
        };
        let (told, silent): (Vec<_>, Vec<_>) = self.topology.peers.values().filter(is_awaited).partition(has_told);
        let best =
            told.into_iter().filter(is_ahead).filter(|it| self.is_listed(it)).max_by_key(|replica| replica.offset);
        match (best, silent.iter().min_by_key(|replica| replica.has_failed())) {
            _ if !has_stake(&self.topology) => Verdict::Serve,
            (Some(best), awaited) if awaited.is_none_or(|replica| replica.has_failed()) => Verdict::YieldTo(best.id),
            (_, Some(awaited)) => Verdict::WaitFor(awaited.id),
            (_, None) => Verdict::Serve,
        }
    }

    fn yield_to(&mut self, id: NodeId) {
        if self.topology.member(id).is_some_and(|replica| replica.contact.status.is_some()) {
            self.send_to(id, Body::Note(Note::TakeOver));
        } else {
            self.broadcast(self.header(), Body::Fail(self.topology.myself.id));
        }
    }
}
