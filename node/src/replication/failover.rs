//! `FAILOVER`: a standalone primary trades places with a replica, and no write is lost.
//!
//! Writes pause until a replica has confirmed the whole log. Then this node follows it, and asks it with
//! `PSYNC ... FAILOVER` to lead. If it refuses, this node leads again. Held writes go on once that is settled.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_store::{Keys, LockSet};
use tracing::{info, warn};

use super::handshake::check_current;
use super::role::Upstream;
use super::{Primary, Replica, ReplicaState, Replication};
use crate::client::PauseReason;
use crate::net::{Answer, Peer};
use crate::node::Node;
use crate::process::spawn;

const POLL_INTERVAL: Duration = Duration::from_millis(5);

#[derive(Default)]
pub struct FailoverPlan {
    /// `None` takes the first replica that has caught up.
    pub target: Option<(String, u16)>,
    pub deadline: Option<Instant>,
    /// At the deadline, go on rather than give up.
    pub is_forced: bool,
}

/// It changes only while all slots are locked.
#[derive(Clone, Default)]
pub enum FailoverStage {
    #[default]
    Idle,
    WaitingForSync(Arc<FailoverPlan>),
    InProgress,
}

impl Replication {
    pub fn failover_stage(&self) -> FailoverStage {
        self.failover.lock().clone()
    }

    pub fn is_failing_over(&self) -> bool {
        !matches!(self.failover_stage(), FailoverStage::Idle)
    }

    /// Whether this node follows, and no failover can yet undo that.
    pub fn is_replica_for_good(&self) -> bool {
        // The stage cannot change meanwhile, and an abort leads again before it changes the stage.
        let stage = self.failover.lock();
        matches!(*stage, FailoverStage::Idle) && self.is_replica()
    }

    pub(super) fn is_trading_places(&self) -> bool {
        matches!(self.failover_stage(), FailoverStage::InProgress)
    }

    fn is_waiting_with(&self, plan: &Arc<FailoverPlan>) -> bool {
        matches!(self.failover_stage(), FailoverStage::WaitingForSync(current) if Arc::ptr_eq(&current, plan))
    }
}

impl Node {
    /// All slots must be locked.
    pub fn begin_failover(&'static self, plan: FailoverPlan) -> io::Result<()> {
        let plan = Arc::new(plan);
        let watched = Arc::clone(&plan);
        spawn("failover", move || watch(self, &watched))?;
        info!("FAILOVER requested");
        *self.replication.failover.lock() = FailoverStage::WaitingForSync(plan);
        self.begin_pause(PauseReason::Failover, None);
        self.log.announce(&[b"REPLCONF", b"GETACK", b"*"]);
        Ok(())
    }

    /// Leads again. `keys` holds all locks.
    pub fn abort_failover(&'static self, keys: &mut Keys<'_>, reason: &str) {
        warn!("FAILOVER aborted: {reason}");
        self.choose_primary(keys, None);
        self.end_failover();
    }

    /// All slots must be locked.
    fn end_failover(&self) {
        *self.replication.failover.lock() = FailoverStage::Idle;
        self.resume(PauseReason::Failover);
    }

    /// As [`set_primary`](Self::set_primary), for a standalone node, whose settings say whom it follows.
    pub fn choose_primary(&'static self, keys: &mut Keys<'_>, address: Option<(String, u16)>) -> bool {
        let is_change = self.set_primary(keys, address.clone().map(|(host, port)| Primary { host, port, id: None }));
        let Ok(()) = self.change_settings(|settings| {
            let mut settings = settings.clone();
            settings.replicaof = address;
            Ok::<_, std::convert::Infallible>(settings)
        });
        is_change
    }
}

/// Sends `PSYNC`, asking the replica to lead. Without an answer it may be leading, so we must ask again.
pub(super) fn ask_to_lead(
    node: &'static Node,
    upstream: &Upstream,
    peer: &mut Peer,
    request: &[&[u8]],
) -> io::Result<String> {
    let answer = peer.call(&[request, &[b"FAILOVER".as_slice()]].concat())?;
    let mut keys = node.keyspace.lock(LockSet::ALL);
    check_current(upstream)?;
    match &answer {
        Answer::Error(text) if !text.contains("FAILOVER can't be sent to a") => {
            node.abort_failover(&mut keys, &format!("Failover target rejected psync request: {text}"));
        }
        _ => node.end_failover(),
    }
    match answer {
        Answer::Text(text) => Ok(text),
        Answer::Error(text) => Err(io::Error::other(format!("PSYNC was refused: {text}"))),
    }
}

/// The replica has refused our password.
pub(super) fn abort_if_trading_places(node: &'static Node, upstream: &Upstream, reason: &str) {
    let mut keys = node.keyspace.lock(LockSet::ALL);
    if node.replication.is_trading_places() && !upstream.is_cancelled() {
        node.abort_failover(&mut keys, reason);
    }
}

fn watch(node: &'static Node, plan: &Arc<FailoverPlan>) {
    // The command that asked has then ended, and its transaction is in the log.
    node.wait_for_running_commands();
    let is_late = || plan.deadline.is_some_and(|deadline| deadline <= Instant::now());
    while node.replication.is_waiting_with(plan) {
        if successor(node, plan).is_none() && !is_late() {
            std::thread::sleep(POLL_INTERVAL);
            continue;
        }
        let mut keys = node.keyspace.lock(LockSet::ALL);
        if !node.replication.is_waiting_with(plan) {
            return;
        }
        let (host, port) = match (successor(node, plan), plan.target.clone().filter(|_| plan.is_forced)) {
            (Some((host, port)), _) => {
                info!("Failover target {host}:{port} is synced, failing over.");
                (host, port)
            }
            _ if !is_late() => continue,
            (None, Some((host, port))) => {
                warn!("FAILOVER to {host}:{port} time out exceeded, failing over.");
                (host, port)
            }
            (None, None) => return node.abort_failover(&mut keys, "Replica never caught up before timeout"),
        };
        *node.replication.failover.lock() = FailoverStage::InProgress;
        node.choose_primary(&mut keys, Some((host, port)));
    }
}

fn successor(node: &Node, plan: &FailoverPlan) -> Option<(String, u16)> {
    let is_ready = |replica: &Replica| {
        let progress = replica.progress();
        progress.state == ReplicaState::Online && progress.acknowledged == node.log.offset() && replica.port != 0
    };
    let is_wanted = |replica: &Replica| plan.target.as_ref().is_none_or(|(host, port)| replica.is_at(host, *port));
    let replica = node.replication.replicas().into_iter().find(|replica| is_wanted(replica) && is_ready(replica))?;
    Some((replica.ip.clone(), replica.port))
}
