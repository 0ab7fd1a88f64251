//! Replies that must not leave before the writes behind them are safe.
//!
//! After a batch of commands a connection asks for their [`Milestone`], and keeps their replies until the node has
//! reached it. The event loop goes on meanwhile, and so does the connection's pipeline. `WAIT` and `WAITAOF` wait for a
//! milestone of their own making. Whoever makes writes safer calls [`Node::release_replies`], which wakes just the
//! connections that can go on.

use std::collections::BTreeMap;
use std::sync::Arc;

use parking_lot::Mutex;
use slotwise_cluster::{Passage, Ticket};

use crate::client::Handle;
use crate::dispatch::Flags;
use crate::node::Node;

/// How far the writes must have got. The default asks for nothing.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Milestone {
    /// The journal up to here is as safe as `appendfsync` wants it.
    pub secured: u64,
    /// The journal up to here would survive a power cut.
    pub synced: Option<u64>,
    /// The log up to here has reached so many `replicas`, and the disks of so many `synced_replicas`.
    pub offset: u64,
    pub replicas: usize,
    pub synced_replicas: usize,
    /// Under `durability sync`. It also counts as reached once it never can be.
    pub ticket: Option<Ticket>,
}

/// By client id, the next milestone that each waits for.
#[derive(Default)]
pub struct Holds(Mutex<BTreeMap<u64, (Milestone, Arc<Handle>)>>);

impl Holds {
    /// For a client that is leaving.
    pub fn forget(&self, client: &Handle) {
        self.0.lock().remove(&client.id);
    }
}

impl Node {
    /// What the replies of commands with these flags wait for, if anything. Ask after they have run: a write is in the
    /// journal before its locks are released, so the journal's end then covers all that they can have seen.
    #[inline]
    pub fn milestone_for(&self, ran: Flags) -> Option<Milestone> {
        let aof = &self.aof;
        // Under `always`, nobody reads what a power cut could take back, unless that would mean no reads at all.
        let holds_reads = || aof.syncs_always() && !aof.has_failed() && !self.replication.is_replica();
        let waits =
            aof.is_promised() && (ran.contains(Flags::WRITE) || (ran.contains(Flags::READONLY) && holds_reads()));
        waits.then(|| Milestone { secured: aof.journal.end(), ..Milestone::default() })
    }

    pub fn has_reached(&self, milestone: Milestone) -> bool {
        let Milestone { secured, synced, offset, replicas, synced_replicas, .. } = milestone;
        let passage = self.passage(milestone);
        if passage != Passage::Open {
            return passage == Passage::Never;
        }
        self.aof.has_secured(secured)
            && synced.is_none_or(|end| self.aof.has_synced(end))
            && (replicas == 0 || self.replication.count_reached(offset) >= replicas)
            && (synced_replicas == 0 || self.replication.count_synced(offset) >= synced_replicas)
    }

    /// Says whether the client has to wait. If so, it will be woken, and must then ask again for all that it awaits.
    pub fn must_wait_for(&self, milestone: Milestone, client: &Arc<Handle>) -> bool {
        if self.has_reached(milestone) {
            return false;
        }
        let mut holds = self.holds.0.lock();
        let must_wait = !self.has_reached(milestone);
        if must_wait {
            holds.insert(client.id, (milestone, Arc::clone(client)));
        }
        must_wait
    }

    /// The caller must not hold the list of replicas.
    pub fn release_replies(&self) {
        self.holds.0.lock().retain(|_, (milestone, client)| {
            let is_reached = self.has_reached(*milestone);
            if is_reached {
                client.wake();
            }
            !is_reached
        });
    }
}
