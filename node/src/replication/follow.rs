//! Following a primary: connect, synchronize, apply its stream, and start over when the link breaks.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use tracing::{debug, info, warn};

use super::acknowledge::Acknowledger;
use super::apply::{Applier, check_may_apply};
use super::backoff::{Backoff, Setback};
use super::handshake::synchronize;
use super::role::Upstream;
use super::{Incoming, LinkState};
use crate::client::{Client, ClientKind, Origin};
use crate::net::{Peer, is_timeout};
use crate::node::Node;
use crate::stats::Stat;

const DISK_POLL_INTERVAL: Duration = Duration::from_millis(2);

pub(super) fn run(node: &'static Node, upstream: &Upstream) {
    let mut backoff = Backoff::default();
    while !upstream.is_cancelled() {
        let mut up_since = None;
        let Err(cause) = follow(node, upstream, &mut up_since);
        upstream.disconnect();
        let trouble = cause.to_string();
        let mut status = upstream.status.lock();
        let state = std::mem::replace(&mut status.state, LinkState::Connecting);
        let is_news = status.trouble.replace(trouble.clone()).is_none_or(|last| last != trouble);
        drop(status);
        let setback = match up_since {
            Some(since) if node.replication.divergence().is_some() => {
                node.leave_history(upstream);
                Setback::Diverged(since.elapsed())
            }
            Some(_) => Setback::LinkLost,
            None if state == LinkState::Syncing => Setback::SyncFailed,
            None => Setback::Unreachable,
        };
        let delay = backoff.after(setback);
        match setback {
            _ if upstream.is_cancelled() => debug!("The link with the primary is down: {cause}"),
            Setback::SyncFailed => warn!("The full sync failed, and the next is in {delay:?}: {cause}"),
            _ if is_news => warn!("The link with the primary is down: {cause}"),
            _ => debug!("The link with the primary is down: {cause}"),
        }
        std::thread::sleep(delay);
    }
}

fn follow(
    node: &'static Node,
    upstream: &Upstream,
    up_since: &mut Option<Instant>,
) -> io::Result<std::convert::Infallible> {
    check_may_apply(node, upstream)?;
    check_disk(node)?;
    let primary = upstream.status.lock().primary.clone();
    let timeout = || Duration::from_secs(node.settings().repl_timeout.into());
    let mut peer = Peer::connect_for_replication(node, &primary.host, primary.port, timeout())?;
    upstream.watch(peer.stream())?;
    synchronize(node, upstream, &mut peer)?;

    let registration = node.clients.register(peer.stream().ends());
    registration.move_to_thread(peer.stream(), ClientKind::Primary)?;
    let mut client = Client::new(Arc::clone(&registration), Origin::Primary);
    client.session.db = node.log.position().and_then(|position| position.db).unwrap_or(0);
    let mut applier = Applier::new(node, upstream, client);
    let mut acknowledger = Acknowledger::new(node, peer.stream().try_clone()?);
    let (mut incoming, mut heard_at) = (Incoming::new(node, Incoming::MAX_TRUSTED_BYTES), Instant::now());
    info!("In sync with the primary");
    *up_since = Some(Instant::now());
    upstream.status.lock().trouble = None;
    loop {
        acknowledger.send_if_due()?;
        let mut status = upstream.status.lock();
        (status.state, status.heard_at) = (LinkState::Up, Some(heard_at));
        drop(status);
        check_disk(node)?;
        if node.aof.is_full() {
            check_may_apply(node, upstream)?;
            node.aof.shed_if_failing();
            std::thread::sleep(DISK_POLL_INTERVAL);
            continue;
        }
        node.let_snapshots_keep_up();
        match incoming.fill(&mut peer.reader) {
            Ok(length) => {
                heard_at = Instant::now();
                node.stats.add(Stat::ReplicationInputBytes, length as u64);
                if applier.apply_all(&mut incoming)? {
                    acknowledger.note_question();
                }
                if length < Incoming::READ_BYTES {
                    acknowledger.await_disk();
                }
            }
            Err(cause) if is_timeout(&cause) && heard_at.elapsed() < timeout() => {}
            Err(cause) => return Err(cause),
        }
    }
}

/// A replica that cannot keep what it gets stops following until it can, unless it is told not to mind.
fn check_disk(node: &Node) -> io::Result<()> {
    if !node.aof.has_failed() && !node.persistence.has_failed() {
        return Ok(());
    }
    let settings = node.settings();
    match node.aof.refusal().or_else(|| node.persistence.stops_writes(&settings).then(|| "a save has failed".into())) {
        Some(cause) if !settings.replica_ignore_disk_write_errors => Err(io::Error::other(format!(
            "this replica cannot write to its disk, and replica-ignore-disk-write-errors is no: {cause}"
        ))),
        _ => Ok(()),
    }
}
