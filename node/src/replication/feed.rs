//! Serving one replica: a snapshot if it needs one, then the log. One thread writes, another reads its confirmations.

use std::io::{self, Seek, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use parking_lot::Mutex;
use slotwise_rdb::Version;
use slotwise_resp::number::parse_unsigned;
use slotwise_store::LockSet;
use tracing::{info, warn};

use super::acknowledge::confirmation_in;
use super::dialect::{Gate, OlderDialect};
use super::replica::Progress;
use super::snapshot::stream_snapshot;
use super::spill::Spill;
use super::{Incoming, Replica, ReplicaState};
use crate::client::{ClientKind, Registration, ReplicaOffer};
use crate::dispatch::Argument;
use crate::files::spool_file;
use crate::id::random_id;
use crate::net::{Stream, is_timeout};
use crate::node::Node;
use crate::persistence::{Contents, Image};
use crate::process::spawn;
use crate::stats::Stat;

const POLL_INTERVAL: Duration = Duration::from_millis(100);

pub enum SyncRequest {
    /// `SYNC`: always a snapshot, and no confirmations.
    Plain,
    /// `PSYNC`: the history that the replica has, and how much of it.
    Resume { id: Vec<u8>, offset: Option<u64> },
}

pub fn serve_replica(
    node: &'static Node,
    stream: Stream,
    registration: Registration,
    offer: ReplicaOffer,
    request: SyncRequest,
) {
    let ip = offer.ip.clone().or_else(|| Some(registration.ends.peer?.ip().to_string())).unwrap_or_default();
    let progress = Mutex::new(Progress {
        state: ReplicaState::Syncing,
        has_loaded: false,
        acknowledged: 0,
        synced: None,
        heard_at: Instant::now(),
    });
    let replica = Arc::new(Replica { handle: Arc::clone(&registration), ip, port: offer.port, progress });
    node.replication.replicas.lock().push(Arc::clone(&replica));
    // Tools that only copy the snapshot or watch the stream get everything.
    let is_server = matches!(request, SyncRequest::Resume { .. }) && !offer.wants_snapshot_only;
    let dialect = OlderDialect::of(&offer, node.cluster.is_some()).filter(|_| is_server);
    let mut feed = Feed { node, stream, replica, offer, dialect };
    if let Err(cause) = feed.run(&request) {
        warn!("Connection with replica {}:{} lost: {cause}", feed.replica.ip, feed.replica.port);
    }
    feed.stream.shut_down();
    node.replication.replicas.lock().retain(|other| !Arc::ptr_eq(other, &feed.replica));
}

struct Feed {
    node: &'static Node,
    stream: Stream,
    replica: Arc<Replica>,
    offer: ReplicaOffer,
    dialect: Option<OlderDialect>,
}

impl Feed {
    fn run(&mut self, request: &SyncRequest) -> io::Result<()> {
        let node = self.node;
        self.replica.handle.move_to_thread(&self.stream, ClientKind::Replica)?;
        self.stream.set_blocking(Some(Duration::from_secs(node.settings().repl_timeout.into())))?;
        let incoming = self.stream.try_clone()?;
        let replica = Arc::clone(&self.replica);
        // What a replica without our keys confirms is worth nothing.
        let history = (!self.offer.wants_snapshot_only && !self.offer.wants_no_keys).then(|| node.durability.history());
        spawn("replica-acks", move || read_acknowledgements(node, incoming, &replica, history))?;
        if self.offer.wants_snapshot_only {
            return self.send_snapshot(request).map(drop);
        }
        let reader = match self.resume(request)? {
            Some(reader) => reader,
            None => self.send_snapshot(request)?,
        };
        // A replica finds the snapshot's end mark only if nothing follows it.
        while self.offer.reads_until_mark && !self.replica.progress().has_loaded {
            self.check_alive(request)?;
            node.replication.acknowledged.wait_for(&mut node.replication.replicas.lock(), POLL_INTERVAL);
        }
        self.replica.progress.lock().state = ReplicaState::Online;
        info!("Synchronization with replica {}:{} succeeded", self.replica.ip, self.replica.port);
        self.send_log(&reader, request)
    }

    fn resume(&mut self, request: &SyncRequest) -> io::Result<Option<Spill>> {
        let SyncRequest::Resume { id, offset: Some(offset) } = request else { return Ok(None) };
        let Some((reader, position)) = self.node.log.read_from(id, *offset) else {
            info!("Partial resynchronization not accepted: offset {offset} of that history is not in the backlog");
            self.node.stats.add(Stat::RefusedPartialSyncs, 1);
            return Ok(None);
        };
        if let Some(dialect) = self.dialect
            && let Some((scout, _)) = self.node.log.read_from(id, *offset)
            && !dialect.can_follow(&scout, position.offset - offset)
        {
            info!("Partial resynchronization not accepted: the replica is too old for a command that it lacks");
            self.node.stats.add(Stat::RefusedPartialSyncs, 1);
            return Ok(None);
        }
        self.node.stats.add(Stat::PartialSyncs, 1);
        self.node.note_acknowledgement(&self.replica, *offset, None);
        let id = if self.offer.follows_new_ids { format!(" {}", position.id) } else { String::new() };
        self.write_all(format!("+CONTINUE{id}\r\n").as_bytes())?;
        Ok(Some(Spill::direct(reader)))
    }

    fn send_snapshot(&mut self, request: &SyncRequest) -> io::Result<Spill> {
        let node = self.node;
        let mut keys = node.keyspace.lock(LockSet::ALL);
        let is_primary = !node.replication.is_replica();
        if node.persistence.is_loading() || node.is_recovering() || !(is_primary || node.replication.is_link_up()) {
            return Err(io::Error::other("this node has no whole copy to give"));
        }
        let version =
            match self.dialect.map_or(Ok(Contents::everything(&keys).version), |older| older.version_for(&keys)) {
                _ if self.offer.wants_no_keys => Version::Redis10,
                Ok(version) => version,
                Err(obstacle) => {
                    drop(keys);
                    // After any other code, Redis would try again with `SYNC`.
                    self.write_all(format!("-NOMASTERLINK the data has {obstacle}\r\n").as_bytes())?;
                    return Err(io::Error::other(format!("the data has {obstacle}")));
                }
            };
        let contents =
            Contents { version, has_keys: !self.offer.wants_no_keys, has_functions: !self.offer.wants_no_functions };
        let (reader, position) = node.log.read_from_now(is_primary && (node.may_write() || node.log.offset() == 0));
        let image = Image::cut_with(node, contents, &mut keys, Some(position.clone()));
        drop(keys);
        let reader = Spill::catching_up(reader)?;
        node.stats.add(Stat::FullSyncs, 1);
        if matches!(request, SyncRequest::Resume { .. }) {
            self.write_all(format!("+FULLRESYNC {} {}\r\n", position.id, position.offset).as_bytes())?;
        }
        if self.offer.reads_until_mark {
            let mark = random_id();
            self.write_all(format!("$EOF:{mark}\r\n").as_bytes())?;
            stream_snapshot(node, image, self)?;
            self.write_all(mark.as_bytes())?;
        } else {
            self.send_with_length(image)?;
        }
        self.replica.progress.lock().heard_at = Instant::now();
        Ok(reader)
    }

    /// Older replicas and tools need the length first, so the snapshot goes through a file.
    fn send_with_length(&mut self, image: Image) -> io::Result<()> {
        let (mut file, mut kept_alive_at) = (spool_file()?, Instant::now());
        image.write(|bytes| {
            if kept_alive_at.elapsed() > Duration::from_secs(1) {
                kept_alive_at = Instant::now();
                self.write_all(b"\n")?;
            }
            file.write_all(bytes)
        })?;
        self.write_all(format!("${}\r\n", file.stream_position()?).as_bytes())?;
        file.rewind()?;
        io::copy(&mut io::BufReader::with_capacity(256 * 1024, file), self).map(drop)
    }

    fn send_log(&mut self, reader: &Spill, request: &SyncRequest) -> io::Result<()> {
        let (mut bytes, mut within_limit_at) = (Vec::new(), Instant::now());
        let mut gate = self.dialect.map(Gate::new);
        loop {
            bytes.clear();
            let has_loaded = matches!(request, SyncRequest::Plain) || self.replica.progress().acknowledged > 0;
            let lag_bytes = reader.read(&mut bytes, POLL_INTERVAL, has_loaded)?;
            let verdict = gate.as_mut().map_or(Ok(()), |gate| gate.pass(&mut bytes));
            self.write_all(&bytes)?;
            verdict.map_err(|name| io::Error::other(format!("it is too old to understand this {name}")))?;
            self.check_alive(request)?;
            let settings = self.node.settings();
            let limit = &settings.client_output_buffer_limit.replica;
            if limit.soft_bytes == 0 || lag_bytes <= limit.soft_bytes.max(settings.repl_backlog_size) {
                within_limit_at = Instant::now();
            } else if within_limit_at.elapsed().as_secs() > limit.soft_seconds {
                return Err(io::Error::other("it stayed behind by the soft client-output-buffer-limit"));
            }
        }
    }

    fn check_alive(&self, request: &SyncRequest) -> io::Result<()> {
        if self.replica.handle.is_killed() {
            return Err(io::Error::other("the connection was closed"));
        }
        let is_silent = self.replica.progress().heard_at.elapsed().as_secs() > self.node.settings().repl_timeout.into();
        if is_silent && matches!(request, SyncRequest::Resume { .. }) {
            return Err(io::Error::other("it was silent for repl-timeout"));
        }
        Ok(())
    }
}

impl Write for Feed {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.stream.write(bytes).inspect(|length| self.node.stats.add(Stat::ReplicationOutputBytes, *length as u64))
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}

/// Without a `history`, they only show that it has loaded its snapshot.
fn read_acknowledgements(node: &'static Node, mut stream: Stream, replica: &Replica, history: Option<u64>) {
    const MAX_REQUEST_BYTES: usize = 4096;
    let mut incoming = Incoming::new(node, MAX_REQUEST_BYTES);
    loop {
        match incoming.fill(&mut stream) {
            Err(cause) if is_timeout(&cause) => continue,
            Err(_) => break,
            // While it loads, a replica sends only blank lines.
            Ok(_) => replica.progress.lock().heard_at = Instant::now(),
        }
        let drained = incoming.drain(0, |request, _| {
            if let [command, option, offset, rest @ ..] = request.args
                && let (true, Some(offset)) = (command.is("replconf") && option.is("ack"), parse_unsigned(offset))
            {
                let Some(history) = history else {
                    replica.progress.lock().has_loaded = true;
                    return Ok(());
                };
                let synced = match rest {
                    [option, synced, ..] if option.is("fack") => parse_unsigned(synced),
                    _ => None,
                };
                if let Some((copy, offset)) = confirmation_in(rest)
                    && !node.durability.confirm(history, copy, offset)
                {
                    return Err(io::Error::other("the history has changed"));
                }
                node.note_acknowledgement(replica, offset, synced);
            }
            Ok(())
        });
        if drained.is_err() {
            break;
        }
    }
    replica.handle.kill();
}
