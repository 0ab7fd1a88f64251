//! The hold on a restarted primary.
//!
//! **Guarantee.** A primary that comes back with less data than a replica does not overwrite that replica.
//!
//! **Method.** It serves neither clients nor syncs until it has loaded its data and every replica has told its offset.
//! If one is ahead, the primary asks it to stand at once, votes for it, and then follows it. Redis and Valkey cannot be
//! asked, so for them the primary declares itself failed.
//!
//! **Limits.** A primary with data does not wait for a replica that has failed. One without data waits until that
//! replica returns or is forgotten, since it may hold the only copy.

use tracing::{info, warn};

use super::Engine;
use super::manual_failover::REQUEST_INTERVAL_MS;
use crate::wire::{Body, Note};
use crate::{Member, NodeId, Topology};

#[derive(Default)]
pub(super) struct Recovery {
    verdict: Option<Verdict>,
    asked_ms: Option<u64>,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Verdict {
    WaitFor(NodeId),
    YieldTo(NodeId),
    Serve,
}

impl Recovery {
    pub fn at_start(topology: &Topology) -> Option<Self> {
        let myself = &topology.myself;
        (!myself.slots.is_empty() && topology.replicas_of(myself.id).next().is_some()).then(Self::default)
    }
}

impl Engine {
    /// Whether this restarted primary wants to be replaced.
    pub(super) fn is_yielding(&self) -> bool {
        matches!(self.recovery, Some(Recovery { verdict: Some(Verdict::YieldTo(_)), .. }))
    }

    pub(super) fn advance_recovery(&mut self) {
        let Some(mut recovery) = self.recovery.take_if(|_| !self.local.is_loading) else { return };
        let verdict = self.compare_with_replicas();
        let is_new = recovery.verdict.replace(verdict) != Some(verdict);
        match verdict {
            Verdict::Serve => return info!("No replica is ahead, so this node stays the primary"),
            Verdict::WaitFor(id) if is_new => info!("Not serving until replica {id} tells its offset, or is forgotten"),
            Verdict::YieldTo(id) if is_new => {
                warn!("Replica {id} is ahead of this restarted primary, and will replace it")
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

    fn compare_with_replicas(&self) -> Verdict {
        let (myself, has_data) = (&self.topology.myself, self.local.offset > 0);
        let is_awaited = |replica: &&Member| !(replica.never_fails_over || replica.has_failed() && has_data);
        let has_told = |replica: &&Member| {
            let contact = &replica.contact;
            contact.pong_received_ms.is_some() && replica.is_alive() && contact.status.is_none_or(|it| !it.is_loading)
        };
        // A copy that was taken before the first write has offset 0, and may still hold keys.
        let is_ahead = |replica: &&Member| match replica.contact.status {
            Some(status) => status.has_copy && (replica.offset > myself.offset || !has_data),
            None => replica.offset > myself.offset,
        };
        let (told, silent): (Vec<_>, Vec<_>) =
            self.topology.replicas_of(myself.id).filter(is_awaited).partition(has_told);
        let best = told.into_iter().filter(is_ahead).max_by_key(|replica| replica.offset);
        match (best, silent.iter().min_by_key(|replica| replica.has_failed())) {
            _ if myself.slots.is_empty() => Verdict::Serve,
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
