//! Joining a primary: introducing ourselves, and taking its snapshot if we cannot go on from where we are.

use std::io::ErrorKind::{NotFound, PermissionDenied, QuotaExceeded, ReadOnlyFilesystem, StorageFull};
use std::io::{self, BufReader, Read, Seek, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use slotwise_config::DisklessLoad;
use slotwise_store::LockSet;
use tracing::info;

use super::dialect::{ANNOUNCED_VERSION, NEWEST_CAPABILITY};
use super::payload::Payload;
use super::role::Upstream;
use super::{LinkState, Position, Primary, failover, parse_id};
use crate::files::spool_file;
use crate::io_error::invalid_data;
use crate::net::{Answer, Peer, Stream};
use crate::node::Node;
use crate::persistence;

/// Returns once the next bytes from `peer` continue our log.
pub(super) fn synchronize(node: &'static Node, upstream: &Upstream, peer: &mut Peer) -> io::Result<()> {
    let primary = upstream.status.lock().primary.clone();
    log_in(node, upstream, peer)?;
    introduce(node, peer, &primary)?;
    let _turn = node.replication.replacing.lock();
    node.wait_for_running_commands();
    let is_failover = node.replication.is_trading_places();
    let ours = if is_failover { node.log.position() } else { node.log.resume_position() };
    let (id, offset) = ours.as_ref().map_or(("?", "-1".into()), |ours| (&ours.id, (ours.offset + 1).to_string()));
    let request = [b"PSYNC".as_slice(), id.as_bytes(), offset.as_bytes()];
    let answer =
        if is_failover { failover::ask_to_lead(node, upstream, peer, &request) } else { peer.expect(&request) }?;
    match (&answer.split(' ').collect::<Vec<_>>()[..], &ours) {
        (["CONTINUE", new_id @ ..], Some(ours)) => {
            let _locks = node.keyspace.lock(LockSet::ALL);
            check_current(upstream)?;
            node.log.branch(Some(new_id.first().map_or(Ok(ours.id.clone()), |id| valid_id(id))?));
            info!("Successful partial resynchronization with the primary, from offset {}", ours.offset);
            Ok(())
        }
        (["FULLRESYNC", id, offset], _) => {
            let offset = offset.parse::<i64>().ok().and_then(|offset| u64::try_from(offset).ok());
            let offset = offset.ok_or_else(|| invalid_data("FULLRESYNC has a bad offset"))?;
            upstream.status.lock().state = LinkState::Syncing;
            take_snapshot(node, upstream, peer, Position { id: valid_id(id)?, offset, db: None })
        }
        _ => Err(invalid_data(format!("unexpected answer to PSYNC: {answer}"))),
    }
}

fn log_in(node: &'static Node, upstream: &Upstream, peer: &mut Peer) -> io::Result<()> {
    match peer.log_in(&node.settings()) {
        Err(refusal) if refusal.kind() == io::ErrorKind::Other => {
            let reason = format!("Unable to AUTH to PRIMARY: {refusal}");
            failover::abort_if_trading_places(node, upstream, &reason);
            Err(io::Error::other(reason))
        }
        result => result,
    }
}

fn introduce(node: &Node, peer: &mut Peer, primary: &Primary) -> io::Result<()> {
    let settings = node.settings();
    if let Some(expected) = primary.id
        && let Answer::Text(actual) = peer.call(&[b"CLUSTER", b"MYID"])?
        && actual != expected.to_string()
    {
        return Err(io::Error::other(format!("the node at that address is {actual}, not our primary {expected}")));
    }
    let real_port = if settings.tls_replication && settings.tls_port != 0 { settings.tls_port } else { settings.port };
    let port = if settings.replica_announce_port == 0 { real_port } else { settings.replica_announce_port };
    // An old primary refuses what it does not know, and serves us all the same.
    peer.call(&[b"REPLCONF", b"listening-port", port.to_string().as_bytes()])?;
    if !settings.replica_announce_ip.is_empty() {
        peer.call(&[b"REPLCONF", b"ip-address", settings.replica_announce_ip.as_bytes()])?;
    }
    // Valkey sends hashes with field expiry only to a replica that says it can read them.
    peer.call(&[b"REPLCONF", b"version", ANNOUNCED_VERSION.as_bytes()])?;
    peer.call(&[b"REPLCONF", b"capa", b"eof", b"capa", b"psync2", b"capa", NEWEST_CAPABILITY.as_bytes()]).map(drop)
}

fn valid_id(id: &str) -> io::Result<String> {
    parse_id(id.as_bytes()).ok_or_else(|| invalid_data("the replication id is malformed"))
}

pub(super) fn check_current(upstream: &Upstream) -> io::Result<()> {
    if upstream.is_cancelled() { Err(io::ErrorKind::Interrupted.into()) } else { Ok(()) }
}

/// An old copy is given up only once the whole new one is here, and sound. With nothing to lose, we load as it arrives.
fn take_snapshot(node: &'static Node, upstream: &Upstream, peer: &mut Peer, position: Position) -> io::Result<()> {
    let header = peer.line()?;
    let mut keep_alive = KeepAlive { stream: peer.stream().try_clone()?, sent_at: Instant::now() };
    let mut payload = Payload::new(&header, &mut peer.reader)?;
    let settings = node.settings();
    let may_flush = matches!(settings.repl_diskless_load, DisklessLoad::FlushBeforeLoad | DisklessLoad::FlushDb);
    if may_flush || node.keyspace.lock(LockSet::ALL).used_databases().is_empty() {
        info!("Loading the primary's snapshot as it arrives");
        let length = payload.remaining_bytes().unwrap_or(0);
        return replace_data(node, upstream, (&mut payload, length), position, keep_alive);
    }
    if settings.repl_diskless_load == DisklessLoad::SwapDb {
        info!("Receiving the primary's snapshot to memory");
        let mut bytes = Vec::new();
        payload.read_to_end(&mut bytes)?;
        persistence::check(node, bytes.as_slice(), || keep_alive.send_if_due())?;
        return replace_data(node, upstream, (&mut bytes.as_slice(), bytes.len() as u64), position, keep_alive);
    }
    info!("Receiving the primary's snapshot to disk");
    let no_room = |cause: io::Error| match cause.kind() {
        PermissionDenied | ReadOnlyFilesystem | StorageFull | QuotaExceeded | NotFound => io::Error::other(format!(
            "the snapshot cannot be kept in {}, and with repl-diskless-load swapdb it need not be: {cause}",
            settings.dir.display()
        )),
        _ => cause,
    };
    let mut file = spool_file().map_err(no_room)?;
    let length = io::copy(&mut payload, &mut file).map_err(no_room)?;
    file.rewind()?;
    persistence::check(node, BufReader::with_capacity(256 * 1024, &file), || keep_alive.send_if_due())?;
    file.rewind()?;
    replace_data(node, upstream, (&mut file, length), position, keep_alive)
}

/// The `length` is 0 if it is not known.
fn replace_data(
    node: &'static Node,
    upstream: &Upstream,
    (source, length): (&mut dyn Read, u64),
    position: Position,
    mut keep_alive: KeepAlive,
) -> io::Result<()> {
    let mut keys = node.keyspace.lock(LockSet::ALL);
    check_current(upstream)?;
    node.cluster.iter().try_for_each(|cluster| cluster.give_up_copy()).map_err(io::Error::other)?;
    let _loading = node.persistence.start_loading();
    node.persistence.total_bytes_to_load.store(length, SeqCst);
    node.discard_data(&mut keys);
    drop(keys);
    let mut source = BufReader::with_capacity(256 * 1024, source);
    let loaded = persistence::load(node, &mut source, || keep_alive.send_if_due())
        .and_then(|loaded| io::copy(&mut source, &mut io::sink()).map(|_| loaded));
    let mut keys = node.keyspace.lock(LockSet::ALL);
    let loaded = loaded.inspect_err(|_| node.discard_data(&mut keys))?;
    info!("Loaded {} keys from the primary", loaded.keys);
    node.log.restart_at(Some(Position { db: loaded.stream_db, ..position }));
    node.persistence.note_replaced();
    node.replication.end_divergence();
    node.lead_unless_following(&mut keys);
    Ok(())
}

/// Tells the primary that we are still there while we load.
struct KeepAlive {
    stream: Stream,
    sent_at: Instant,
}

impl KeepAlive {
    fn send_if_due(&mut self) {
        if self.sent_at.elapsed() > Duration::from_secs(1) {
            self.sent_at = Instant::now();
            let _ = self.stream.write(b"\n");
        }
    }
}
