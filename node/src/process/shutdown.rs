//! Stopping without losing a write: hand over, let the replicas catch up, save, exit.

pub(super) mod restart;

use std::io;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};
use std::thread::sleep;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use signal_hook::consts::{SIGHUP, SIGINT, SIGTERM};
use signal_hook::iterator::Signals;
use slotwise_config::ShutdownFlags;
use slotwise_store::LockSet;
use tracing::{error, info, warn};

use super::spawn;
use crate::client::PauseReason;
use crate::node::Node;
use crate::persistence;

const POLL_INTERVAL: Duration = Duration::from_millis(10);

/// How long a demoted primary stays to redirect the clients that were waiting on it.
const REDIRECT_GRACE: Duration = Duration::from_millis(200);

/// A replica that cannot take over must leave time for the final save, however long `shutdown-timeout` is.
const LONGEST_WAIT_FOR_HEIR: Duration = Duration::from_secs(10);

/// A hand-over that was asked for gets this long, even if the shutdown is not to wait for replicas.
const LEAST_TIME_TO_HAND_OVER: Duration = Duration::from_secs(3);

/// How long even a forced exit waits for the append-only file.
const FORCED_SYNC_GRACE: Duration = Duration::from_secs(2);

#[derive(Debug, Clone, Copy, Default)]
pub struct ShutdownOptions {
    /// `None` saves if there are save rules.
    pub save: Option<bool>,
    /// Do not wait for replicas.
    pub now: bool,
    /// Exit even if the save fails.
    pub force: bool,
    /// Have a replica take over first.
    pub failover: bool,
    /// The same, but only one that may stand unasked.
    pub auto_failover: bool,
    /// Start again in the same process, for `DEBUG RESTART`.
    pub restart: bool,
}

#[derive(Default)]
pub struct Shutdown {
    in_progress: AtomicBool,
    aborted: AtomicBool,
    /// Until when it waits for replicas.
    deadline: Mutex<Option<Instant>>,
}

impl Shutdown {
    pub fn is_in_progress(&self) -> bool {
        self.in_progress.load(SeqCst)
    }

    pub fn time_left(&self) -> Option<Duration> {
        let deadline = self.deadline.lock().filter(|_| self.is_in_progress())?;
        Some(deadline.saturating_duration_since(Instant::now()))
    }

    /// Stops the process from another thread. If that fails, `is_in_progress` goes back to false.
    pub fn begin(&'static self, node: &'static Node, options: ShutdownOptions) {
        if self.in_progress.swap(true, SeqCst) {
            return;
        }
        self.aborted.store(false, SeqCst);
        let give_up = move |cause: io::Error| {
            error!("Errors trying to shut down, so the node goes on: {cause}");
            self.in_progress.store(false, SeqCst);
            node.resume(PauseReason::Shutdown);
        };
        if let Err(cause) = spawn("shutdown", move || give_up(stop(node, options))) {
            give_up(cause);
        }
    }

    /// Says whether there was a shutdown to abort.
    pub fn abort(&self) -> bool {
        self.aborted.store(true, SeqCst);
        self.is_in_progress()
    }

    fn wait(&self, deadline: Instant, mut is_done: impl FnMut() -> bool) -> bool {
        while !is_done() {
            if Instant::now() >= deadline || self.aborted.load(SeqCst) {
                return false;
            }
            sleep(POLL_INTERVAL);
        }
        true
    }
}

pub(super) fn watch_signals(node: &'static Node) -> io::Result<()> {
    let mut signals = Signals::new([SIGTERM, SIGINT, SIGHUP])?;
    spawn("signals", move || {
        for signal in signals.forever().filter(|signal| *signal != SIGHUP) {
            if signal == SIGINT && node.shutdown.is_in_progress() {
                warn!("Interrupted again: exiting now");
                exit(node, 1);
            }
            info!("Received {}, shutting down", if signal == SIGINT { "SIGINT" } else { "SIGTERM" });
            obey(node, signal == SIGTERM);
        }
    })
}

/// Shuts down as the settings say for SIGTERM, or else for SIGINT.
fn obey(node: &'static Node, is_sigterm: bool) {
    let settings = node.settings();
    let ShutdownFlags { save, now, force, safe, failover } =
        if is_sigterm { settings.shutdown_on_sigterm } else { settings.shutdown_on_sigint };
    if safe && !force && node.serves_slots() {
        warn!("Not shutting down: this primary serves slots, and the signal is set to be safe");
        return;
    }
    let auto_failover = is_sigterm && settings.auto_failover_on_shutdown;
    node.shutdown.begin(node, ShutdownOptions { save, now, force, failover, auto_failover, restart: false });
}

impl Node {
    /// Whether stopping it would leave slots unserved.
    pub fn serves_slots(&self) -> bool {
        self.cluster.is_some() && !self.replication.is_replica() && crate::report::readiness(self).is_ok()
    }
}

/// Returns only if the node has to go on.
fn stop(node: &'static Node, options: ShutdownOptions) -> io::Error {
    let settings = node.settings();
    // It has no data, and an empty snapshot could replace that of a server in the same folder.
    if node.sentinel.is_some() {
        info!("Sentinel is now ready to exit, bye bye");
        exit(node, 0);
    }
    // The script would never give up its locks, and what it has half done must not be kept.
    if node.busy.is_set() && options.save == Some(false) {
        exit(node, 0);
    }
    let timeout = Duration::from_secs(if options.now { 0 } else { settings.shutdown_timeout.into() });
    let deadline = Instant::now() + timeout;
    *node.shutdown.deadline.lock() = Some(deadline);
    if options.failover || options.auto_failover {
        let patience = (timeout / 5).min(LONGEST_WAIT_FOR_HEIR);
        let least = if options.failover { LEAST_TIME_TO_HAND_OVER } else { Duration::ZERO };
        hand_over(node, options.failover, Instant::now() + (timeout * 3 / 4).max(least), patience);
    }
    node.begin_pause(PauseReason::Shutdown, None);
    node.settle_migrations(deadline, "the node is shutting down");
    let offset = node.log.offset();
    if !node.shutdown.wait(deadline, || node.replication.have_all_reached(offset)) {
        warn!("Lagging replica: it has not confirmed offset {offset}");
    }
    if node.shutdown.aborted.load(SeqCst) {
        return io::Error::other("Shutdown manually aborted");
    }
    let is_overdue = || options.force && Instant::now() > deadline + FORCED_SYNC_GRACE;
    match node.settle_aof(|| node.shutdown.aborted.load(SeqCst) || is_overdue()) {
        Err(cause) if !options.force => return cause,
        Err(cause) => warn!("Exiting although {cause}"),
        Ok(()) => {}
    }
    // Data that is only partly loaded must not replace the file.
    if options.save.unwrap_or(!settings.save.is_empty()) && !node.persistence.is_loading() {
        info!("Saving the final RDB snapshot before exiting");
        match persistence::save_instead_of_any_other(node) {
            Err(cause) if !options.force => return cause,
            Err(cause) => warn!("Exiting without the snapshot: {cause}"),
            Ok(()) => {}
        }
    }
    node.persistence.cancel_save_and_wait();
    if options.restart {
        let _locks = node.keyspace.lock(LockSet::ALL);
        return restart::run();
    }
    info!("Slotwise is now ready to exit, bye bye");
    exit(node, 0)
}

/// The bus hears that a replica can take over a moment after its sync, so a refusal must last for `patience` to count.
fn hand_over(node: &'static Node, is_asked_for: bool, deadline: Instant, patience: Duration) {
    let Some(cluster) = &node.cluster else { return };
    // One that is still syncing, or has yet to say that it is done, is worth the wait.
    let is_settled = || node.replication.has_online_replica() || node.replication.replicas().is_empty();
    if node.replication.is_replica()
        || cluster.inspect(|engine| engine.topology().myself.slots.is_empty())
        || !node.shutdown.wait(deadline, is_settled)
        || !node.replication.has_online_replica()
    {
        return;
    }
    info!("Handing over to a replica");
    let mut possible_at = Instant::now();
    let mut is_hopeless = || {
        if cluster.request_handover(is_asked_for) {
            possible_at = Instant::now();
            return false;
        }
        // A replica that leaves meanwhile, as in a full stop, is not waited for.
        !node.replication.has_online_replica() || possible_at.elapsed() >= patience
    };
    let is_over = || node.replication.is_replica() || is_hopeless();
    if node.shutdown.wait(deadline, is_over) && node.replication.is_replica() {
        sleep(REDIRECT_GRACE);
    } else {
        warn!("No replica took over");
    }
}

fn exit(node: &Node, code: i32) -> ! {
    let settings = node.settings();
    for path in [&settings.pidfile, &settings.unixsocket].into_iter().flatten() {
        let _ = std::fs::remove_file(path);
    }
    // Nothing more is acknowledged. A stuck command must not keep a forced exit waiting.
    let _locks = (code == 0).then(|| node.keyspace.lock_unless(LockSet::ALL, || node.busy.is_set()));
    std::process::exit(code)
}
