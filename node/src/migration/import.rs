//! The target's side of a migration.

use std::io::{self, Write};
use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use slotwise_cluster::{Engine, Passage};
use slotwise_resp::Reply;
use slotwise_resp::number::parse_unsigned;
use slotwise_store::{Keys, LockSet};

use super::job::Stage;
use super::{CHECKPOINT, Job, OFFER, POLL_INTERVAL, VOTED};
use crate::client::{Client, ClientKind, Origin, Registration};
use crate::cluster::{Cluster, Route};
use crate::dispatch::{Argument, Executor, Flags, Request};
use crate::io_error::invalid_data;
use crate::net::Stream;
use crate::node::Node;
use crate::replication::Incoming;
use crate::upkeep;

/// How long our replicas may take to confirm: while the source still serves the slots, and once it has paused them.
const CHECKPOINT_PATIENCE: Duration = Duration::from_secs(30);
const OFFER_PATIENCE: Duration = Duration::from_secs(1);

pub fn serve_import(
    node: &'static Node,
    cluster: &'static Cluster,
    job: Arc<Job>,
    stream: Stream,
    registration: Registration,
) {
    let client = Client::new(Arc::clone(&registration), Origin::Import);
    let mut import = Import { node, cluster, job, stream, client, executor: Executor::new(node), is_claimed: false };
    if let Err(slot) = node.migrations.add(&[Arc::clone(&import.job)], &node.settings()) {
        return import.refuse(&format!("slot {slot} is already being migrated"));
    }
    cluster.act(Engine::begin_import);
    let result = import.run();
    cluster.act(Engine::end_import);
    let result = if import.is_claimed { Ok(()) } else { result };
    if let Err(cause) = &result {
        import.refuse(&cause.to_string());
        let foreign = import.job.slots.iter().filter(|slot| cluster.route(*slot) == Route::Elsewhere);
        node.purge_slots(&mut node.keyspace.lock(LockSet::ALL), &foreign.collect());
    }
    import.job.finish(result);
}

struct Import {
    node: &'static Node,
    cluster: &'static Cluster,
    job: Arc<Job>,
    stream: Stream,
    client: Client,
    executor: Executor,
    is_claimed: bool,
}

impl Import {
    fn run(&mut self) -> io::Result<()> {
        self.client.session.handle.move_to_thread(&self.stream, ClientKind::Import)?;
        self.job.watch(&self.stream)?;
        self.stream.set_blocking(Some(Duration::from_secs(self.node.settings().repl_timeout.into())))?;
        self.prepare()?;
        self.stream.write_all(b"+OK\r\n")?;
        let mut incoming = Incoming::new(self.node, Incoming::MAX_TRUSTED_BYTES);
        while !self.is_claimed {
            incoming.fill(&mut self.stream)?;
            self.executor.refresh();
            if !upkeep::make_room(self.node, &mut self.executor) {
                return Err(io::Error::other("OOM: the target has reached maxmemory"));
            }
            incoming.drain(self.client.session.db, |request, _| self.apply(request))?;
            self.node.log.flush();
            self.executor.serve_waiters();
            self.let_replicas_keep_up()?;
            self.node.let_snapshots_keep_up();
            while self.node.aof.is_full() && !self.is_claimed {
                self.job.check()?;
                std::thread::sleep(Duration::from_millis(10));
            }
        }
        Ok(())
    }

    /// Deletes what an earlier attempt has left, and hides the slots.
    fn prepare(&self) -> io::Result<()> {
        let (node, slots) = (self.node, &self.job.slots);
        loop {
            let mut keys = node.keyspace.lock(LockSet::ALL);
            self.job.check()?;
            if !node.may_write() {
                return Err(io::Error::other("the target is paused, loading or not a primary"));
            }
            if slots.iter().any(|slot| self.cluster.route(slot) == Route::Importing) {
                return Err(io::Error::other("Slots are being manually imported"));
            }
            if let Some(slot) = slots.iter().find(|slot| self.cluster.route(*slot) != Route::Elsewhere) {
                return Err(io::Error::other(format!("the target does not see slot {slot} as another shard's")));
            }
            let stale = slots.iter().filter(|slot| keys.first_database_in_slot(*slot).is_some()).collect();
            node.purge_slots(&mut keys, &stale);
            if !node.is_purging(slots) {
                node.announce_visibility(&mut keys, slots, true);
                return self.job.advance(Stage::Snapshot);
            }
            drop(keys);
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn apply(&mut self, request: &Request<'_>) -> io::Result<()> {
        match request.args {
            _ if self.is_claimed => Ok(()),
            [word] if word.is(CHECKPOINT) => {
                let is_held = self.node.migrations.holds.before_pause.load(SeqCst);
                self.job.advance(if is_held { Stage::Held } else { Stage::CatchingUp })?;
                self.wait_for_replicas(CHECKPOINT_PATIENCE)?;
                let problem =
                    "the target cannot reach the voters or keep writes safe, or has slots open to a Redis node";
                self.job.wait_until(CHECKPOINT_PATIENCE, problem, || self.cluster.inspect(Engine::can_take_slots))?;
                self.job.note_acknowledgement(0);
                self.stream.write_all(b"+OK\r\n")
            }
            [word, epoch] if word.is(OFFER) => {
                self.claim(parse_unsigned(epoch).ok_or_else(|| invalid_data("bad epoch"))?)
            }
            [word, ballot, kind] if word.is(OFFER) && kind.is(VOTED) => {
                self.claim_by_vote(parse_unsigned(ballot).ok_or_else(|| invalid_data("bad ballot"))?)
            }
            _ => self.run_command(request),
        }
    }

    fn run_command(&mut self, request: &Request<'_>) -> io::Result<()> {
        let is_write = request.spec.is_some_and(|spec| {
            spec.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) && !spec.flags.contains(Flags::NOSCRIPT)
        });
        let is_ours = !request.crosses_slots && request.slot().is_some_and(|slot| self.job.slots.contains(slot));
        let is_keyless = request.spec.is_some_and(|spec| matches!(spec.name, "select" | "function|restore"));
        if !(is_write && is_ours || is_keyless) {
            return Err(invalid_data("the source sent something other than a write to the migrating slots"));
        }
        let mut context = self.executor.lock(&mut self.client, request.locks);
        self.job.check()?;
        context.keys.known_key = request.first_key;
        context.reply.truncate(0);
        if context.call(request) && context.session.next.take().is_none() {
            return Ok(());
        }
        Err(io::Error::other(format!("a command failed: {}", context.reply.as_bytes().trim_ascii_end().escape_ascii())))
    }

    /// A transfer can outrun our replicas, which would then be cut off and need a full sync.
    fn let_replicas_keep_up(&self) -> io::Result<()> {
        const LEAD_BYTES: u64 = 32 << 20;
        let is_close = self.node.replication.have_all_reached(self.node.log.offset().saturating_sub(LEAD_BYTES));
        if is_close || self.is_claimed { Ok(()) } else { self.wait_for_replicas(CHECKPOINT_PATIENCE) }
    }

    fn wait_for_replicas(&self, patience: Duration) -> io::Result<()> {
        self.node
            .wait_for_replicas(patience)
            .then_some(())
            .ok_or_else(|| io::Error::other("a replica of the target lags"))
    }

    fn begin_handover(&self) -> io::Result<Keys<'static>> {
        let keys = self.node.keyspace.lock(LockSet::ALL);
        if !self.node.may_write() {
            return Err(io::Error::other("the target is paused"));
        }
        self.job.advance(Stage::HandingOver).map(|()| keys)
    }

    fn wait_until_confirmed(&self) -> io::Result<()> {
        let (node, problem) = (self.node, "the target's in-sync replicas have not confirmed the keys");
        let patience = Duration::from_millis(node.settings().cluster_node_timeout);
        let milestone = node.milestone_of_writes();
        self.job.wait_until(patience, problem, || node.passage(milestone) != Passage::Wait)?;
        if node.passage(milestone) == Passage::Open { Ok(()) } else { Err(io::Error::other(problem)) }
    }

    fn claim_by_vote(&mut self, ballot: u64) -> io::Result<()> {
        let (node, cluster, slots) = (self.node, self.cluster, &self.job.slots);
        drop(self.begin_handover()?);
        self.wait_for_replicas(OFFER_PATIENCE)?;
        self.wait_until_confirmed()?;
        cluster.act(|engine| engine.request_slots(self.job.source, slots, ballot));
        self.is_claimed = loop {
            match cluster.act(|engine| engine.poll_requested_slots(slots)) {
                Some(is_taken) => break is_taken,
                None => std::thread::sleep(POLL_INTERVAL),
            }
        };
        if !self.is_claimed {
            return Err(io::Error::other("the offer was withdrawn, or one side has failed over"));
        }
        let mut keys = node.keyspace.lock(LockSet::ALL);
        let served =
            slots.iter().filter(|slot| !node.replication.is_replica() && cluster.route(*slot) == Route::Served);
        node.announce_visibility(&mut keys, &served.collect(), false);
        drop(keys);
        self.stream.write_all(b"+OK\r\n")
    }

    fn claim(&mut self, source_epoch: u64) -> io::Result<()> {
        let (node, slots) = (self.node, &self.job.slots);
        // Replicas must know that these keys count before anyone relies on it, or a promoted one would delete them.
        node.announce_visibility(&mut self.begin_handover()?, slots, false);
        self.wait_for_replicas(OFFER_PATIENCE)?;
        // The claim cannot be taken back, so it stands even if the disk has failed.
        let (epoch, _saved) = self.cluster.act_durably(|engine| engine.claim_slots(slots, source_epoch));
        let epoch = epoch.ok_or_else(|| io::Error::other("the target was demoted, or takes slots only by a vote"))?;
        self.is_claimed = true;
        self.stream.write_all(format!(":{epoch}\r\n").as_bytes())
    }

    fn refuse(&mut self, reason: &str) {
        let mut reply = Reply::default();
        reply.error(format!("ERR {reason}"));
        let _ = self.stream.write_all(reply.as_bytes());
    }
}
