//! Whether this node leads or follows, and changing that.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::time::{Duration, Instant};

use parking_lot::{Condvar, Mutex};
use slotwise_cluster::NodeId;
use slotwise_store::{Keys, LockSet};
use tracing::{error, info};

use super::divergence::Divergence;
use super::{FailoverStage, Replica, follow};
use crate::client::PauseReason;
use crate::net::Stream;
use crate::node::Node;
use crate::process::spawn;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Primary {
    pub host: String,
    pub port: u16,
    /// In a cluster, who must be at that address. An empty stranger there must never become our source.
    pub id: Option<NodeId>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LinkState {
    Connecting,
    Syncing,
    Up,
}

#[derive(Debug, Clone)]
pub struct LinkStatus {
    pub primary: Primary,
    pub state: LinkState,
    /// When something last came from this primary while the link was up. `None` if it never has been.
    pub heard_at: Option<Instant>,
    /// Why it is not up, once a try has failed.
    pub trouble: Option<String>,
}

/// One spell of following one primary.
pub(super) struct Upstream {
    pub status: Mutex<LinkStatus>,
    /// Set while all slots are locked, so that the follower sees it before it applies anything more.
    is_cancelled: AtomicBool,
    stream: Mutex<Option<Stream>>,
}

impl Upstream {
    #[inline]
    pub fn is_cancelled(&self) -> bool {
        self.is_cancelled.load(SeqCst)
    }

    /// Lets a cancellation interrupt this stream.
    pub fn watch(&self, stream: &Stream) -> std::io::Result<()> {
        *self.stream.lock() = Some(stream.try_clone()?);
        if self.is_cancelled() { Err(std::io::ErrorKind::Interrupted.into()) } else { Ok(()) }
    }

    pub fn disconnect(&self) {
        self.stream.lock().take().iter().for_each(Stream::shut_down);
    }
}

#[derive(Default)]
pub struct Replication {
    is_replica: AtomicBool,
    upstream: Mutex<Option<Arc<Upstream>>>,
    /// Held while a snapshot replaces the data, which the next follower must wait out.
    pub(super) replacing: Mutex<()>,
    pub(super) replicas: Mutex<Vec<Arc<Replica>>>,
    pub(super) acknowledged: Condvar,
    pub(super) failover: Mutex<FailoverStage>,
    pub(super) divergence: Mutex<Option<Divergence>>,
}

impl Replication {
    #[inline]
    pub fn is_replica(&self) -> bool {
        self.is_replica.load(SeqCst)
    }

    /// `None` on a primary.
    pub fn link(&self) -> Option<LinkStatus> {
        self.upstream.lock().as_ref().map(|upstream| upstream.status.lock().clone())
    }

    pub fn is_link_up(&self) -> bool {
        self.link().is_some_and(|link| link.state == LinkState::Up)
    }
}

impl Node {
    /// Follows this primary from now on, or with `None` leads. Says whether that is a change. `keys` holds all locks.
    pub fn set_primary(&'static self, keys: &mut Keys<'_>, primary: Option<Primary>) -> bool {
        let replication = &self.replication;
        if replication.link().map(|link| link.primary) == primary {
            return false;
        }
        let upstream = primary.map(|primary| {
            info!("Following the primary at {}:{}", primary.host.escape_debug(), primary.port);
            let status =
                Mutex::new(LinkStatus { primary, state: LinkState::Connecting, heard_at: None, trouble: None });
            Arc::new(Upstream { status, is_cancelled: AtomicBool::new(false), stream: Mutex::new(None) })
        });
        if let Some(old) = std::mem::replace(&mut *replication.upstream.lock(), upstream.clone()) {
            old.is_cancelled.store(true, SeqCst);
            old.disconnect();
        }
        replication.is_replica.store(upstream.is_some(), SeqCst);
        match upstream {
            Some(upstream) => {
                self.migrations.cancel_for_failover();
                if let Err(cause) = spawn("follow", move || follow::run(self, &upstream)) {
                    error!("Cannot start following: {cause}");
                }
            }
            None => {
                info!("This node is now a primary");
                replication.end_divergence();
                self.lead_unless_following(keys);
            }
        }
        self.void_confirmations();
        self.clients.wake_waiting();
        true
    }

    /// Gives a primary whose data came from elsewhere, or from before a restart, a history of its own.
    pub fn lead_unless_following(&'static self, keys: &mut Keys<'_>) {
        if !self.replication.is_replica() {
            self.log.branch(None);
            self.resume_purge(keys);
        }
    }

    /// As [`set_primary`](Self::set_primary), for a thread that must not wait. Calls take effect in order.
    pub fn set_primary_soon(&self, primary: Option<Primary>) {
        self.tasks.run(|node| {
            node.set_primary(&mut node.keyspace.lock(LockSet::ALL), primary);
        });
    }

    /// For a node that leaves its shard: its offset must not make it look like a copy of the next. Does not wait.
    pub fn forget_history_soon(&self) {
        self.tasks.run(|node| {
            let _locks = node.keyspace.lock(LockSet::ALL);
            node.replication.upstream.lock().iter().for_each(|upstream| upstream.disconnect());
            node.log.restart_at(None);
        });
    }

    /// Stops the log for a manual failover, and tells the cluster its final offset once it has. Does not wait.
    pub fn pause_for_failover(&self, duration: Duration) {
        let until = Instant::now() + duration;
        self.tasks.run(move |node| {
            node.begin_pause(PauseReason::Failover, Some(until));
            node.migrations.cancel_for_failover();
            if let (true, Some(cluster)) = (node.settle_migrations(until, "a failover began"), &node.cluster) {
                cluster.writes_paused(node.log.offset());
            }
        });
    }

    /// Ends that pause, after any change of role that was asked for before. Does not wait.
    pub fn resume_after_failover(&self) {
        self.tasks.run(|node| node.resume(PauseReason::Failover));
    }
}
