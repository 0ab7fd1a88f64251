//! The source's side of a migration.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use slotwise_resp::encode_request;
use slotwise_store::{Entry, LockSet, Snapshot, codec};

use super::job::Stage;
use super::parts::in_parts;
use super::{CHECKPOINT, Job, slot_ranges_text};
use crate::cluster::Cluster;
use crate::net::{Answer, Peer};
use crate::node::Node;
use crate::persistence::KeyDelay;
use crate::process::spawn;
use crate::replication::Tap;

const PIECE_BYTES: usize = 128 * 1024;

/// The slots are paused once no more than this has piled up during a round trip, or after this many tries.
const FINAL_BYTES: usize = 256 * 1024;
const CATCH_UP_ROUNDS: usize = 20;

const HELD_ROUND: Duration = Duration::from_millis(10);

const EXPLANATION_PATIENCE: Duration = Duration::from_millis(100);

/// How long the voters may take to record what this node has been given just before.
const VOTERS_PATIENCE: Duration = Duration::from_secs(10);

pub fn start_export(node: &'static Node, cluster: &'static Cluster, job: &Arc<Job>) {
    let export = Export { node, cluster, job: Arc::clone(job) };
    let run = move || {
        export.job.finish(export.run());
        node.clients.wake_waiting();
    };
    if let Err(cause) = spawn("export", run) {
        job.finish(Err(cause));
    }
}

pub(super) struct Export {
    pub node: &'static Node,
    pub cluster: &'static Cluster,
    pub job: Arc<Job>,
}

impl Export {
    fn run(&self) -> io::Result<()> {
        let (node, job) = (self.node, &self.job);
        let can_offer = || self.cluster.inspect(|engine| engine.can_offer(&job.slots));
        job.wait_until(VOTERS_PATIENCE, "most voters cannot be reached, or the slots are no longer ours", can_offer)?;
        let mut peer = self.connect(Duration::from_secs(node.settings().repl_timeout.into()))?;
        job.watch(peer.stream())?;
        let (source, target, slots) = (job.source.to_string(), job.target.to_string(), slot_ranges_text(&job.slots));
        peer.expect(&["CLUSTER", "IMPORTSLOTS", &job.name, &source, &target, &slots].map(str::as_bytes))?;

        let mut keys = node.keyspace.lock(LockSet::ALL);
        if job.slots.iter().any(|slot| keys.is_hidden(slot)) {
            return Err(io::Error::other("a slot is still being emptied"));
        }
        job.advance(Stage::Snapshot)?;
        let (snapshot, tap) =
            (node.keyspace.snapshot(&mut keys, |slot| job.slots.contains(slot)), node.log.tap(job.slots.clone()));
        drop(keys);
        self.send_libraries(&mut peer).map_err(|cause| explain(&mut peer, cause))?;
        self.send_snapshot(snapshot, &mut peer).map_err(|cause| explain(&mut peer, cause))?;
        job.advance(Stage::CatchingUp)?;
        let rest = self.catch_up(&tap, &mut peer).map_err(|cause| explain(&mut peer, cause))?;
        self.hand_over(&tap, rest, &mut peer)
    }

    pub fn connect(&self, timeout: Duration) -> io::Result<Peer> {
        let unknown = || io::Error::other("the target is no longer a known primary");
        let (host, port) = self.cluster.primary_address(self.job.target).ok_or_else(unknown)?;
        let mut peer = Peer::connect_for_replication(self.node, &host, port, timeout)?;
        match peer.log_in(&self.node.settings()) {
            Err(cause) if cause.kind() == io::ErrorKind::Other => {
                Err(io::Error::other(format!("Failed to AUTH to target node: {cause}")))
            }
            result => result.map(|()| peer),
        }
    }

    /// The target may be a new shard, and clients will call their functions there as soon as it has a slot.
    fn send_libraries(&self, peer: &mut Peer) -> io::Result<()> {
        if self.node.scripts.libraries.lock().library_count() == 0 {
            return Ok(());
        }
        let (payload, mut request) = (self.node.scripts.dump_libraries(), Vec::new());
        encode_request(&mut request, &["FUNCTION".as_bytes(), b"RESTORE", payload.as_slice(), b"REPLACE"]);
        peer.stream().write_all(&request)
    }

    fn send_snapshot(&self, mut snapshot: Snapshot<'_>, peer: &mut Peer) -> io::Result<()> {
        let mut out = Commands::default();
        let mut delay = KeyDelay::new(self.node.settings().rdb_key_save_delay);
        let mut send = |out: &mut Commands, at_least: usize| {
            if out.bytes.len() >= at_least {
                peer.stream().write_all(&out.bytes).map(|()| out.bytes.clear())
            } else {
                Ok(())
            }
        };
        while let Some(objects) = snapshot.step(|db, entry| {
            delay.count_key();
            out.whole(db, entry);
        }) {
            for (db, entry) in objects {
                delay.count_key();
                out.in_parts(db, &entry, |out| send(out, PIECE_BYTES))?;
            }
            send(&mut out, PIECE_BYTES)?;
            delay.rest(|| self.job.check().and_then(|()| send(&mut out, 0)))?;
        }
        send(&mut out, 0)
    }

    /// Returns the changes that it has not sent, which are few.
    fn catch_up(&self, tap: &Tap, peer: &mut Peer) -> io::Result<Vec<u8>> {
        let mut changes = take(tap)?;
        let mut rounds = 0;
        loop {
            peer.stream().write_all(&changes)?;
            if let Answer::Error(reason) = peer.call(&[CHECKPOINT.as_bytes()])? {
                return Err(gave_up(&reason));
            }
            changes = take(tap)?;
            self.job.note_acknowledgement(changes.len());
            rounds += 1;
            if self.node.migrations.holds.before_pause.load(SeqCst) {
                self.job.advance(Stage::Held)?;
                std::thread::sleep(HELD_ROUND);
            } else if changes.len() <= FINAL_BYTES || rounds >= CATCH_UP_ROUNDS {
                return Ok(changes);
            }
        }
    }
}

pub(super) fn take(tap: &Tap) -> io::Result<Vec<u8>> {
    tap.take().ok_or_else(|| io::Error::other("changes piled up beyond the replica client-output-buffer-limit"))
}

fn gave_up(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::ConnectionAborted, format!("it gave up: {reason}"))
}

/// A target that gives up says why before it closes.
fn explain(peer: &mut Peer, cause: io::Error) -> io::Error {
    match peer.stream().set_read_timeout(Some(EXPLANATION_PATIENCE)).and_then(|()| peer.answer()) {
        Ok(Answer::Error(reason)) => gave_up(&reason),
        _ => cause,
    }
}

/// Entries as the commands that make them, which any replica of the target understands.
#[derive(Default)]
struct Commands {
    bytes: Vec<u8>,
    db: Option<u32>,
}

impl Commands {
    fn push(&mut self, db: u32, arguments: &[&[u8]]) {
        if self.db.replace(db) != Some(db) {
            encode_request(&mut self.bytes, &["SELECT", &db.to_string()]);
        }
        encode_request(&mut self.bytes, arguments);
    }

    fn whole(&mut self, db: u32, entry: &Entry) {
        let mut digits = itoa::Buffer::new();
        // A deadline of 0 or less would mean "none", or be refused.
        let expiry = entry.expiry_ms().map(|expiry_ms| digits.format(expiry_ms.max(1)).as_bytes());
        match (entry.as_string(), expiry) {
            (Ok(value), None) => self.push(db, &[b"SET", entry.key(), value]),
            (Ok(value), Some(expiry)) => self.push(db, &[b"SET", entry.key(), value, b"PXAT", expiry]),
            _ => self.push(
                db,
                &[b"RESTORE", entry.key(), expiry.unwrap_or(b"0"), &codec::dump(entry), b"ABSTTL", b"REPLACE"],
            ),
        }
    }

    fn in_parts(
        &mut self,
        db: u32,
        entry: &Entry,
        mut sent: impl FnMut(&mut Self) -> io::Result<()>,
    ) -> io::Result<()> {
        let send = |command: &[&[u8]]| {
            self.push(db, command);
            sent(self)
        };
        if in_parts(entry, send).transpose()?.is_none() {
            self.whole(db, entry);
            return sent(self);
        }
        if let Some(expiry_ms) = entry.expiry_ms() {
            self.push(db, &[b"PEXPIREAT", entry.key(), expiry_ms.to_string().as_bytes()]);
        }
        Ok(())
    }
}
