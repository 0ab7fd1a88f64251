//! The data path of `durability sync`. The cluster engine sets the terms, replicas confirm, and the [`Gate`] says from
//! both when a reply may leave. `docs/guarantees.md` has the argument.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use parking_lot::Mutex;
use slotwise_cluster::{Confirmations, CopyId, Gate, Passage, Terms, Ticket};
use slotwise_store::LockSet;

use crate::dispatch::Error;
use crate::holds::Milestone;
use crate::node::Node;

const SOLE_COPY: Error = Error::fixed(
    "NOREPLICAS No replica is in sync and there is no append-only file, so durability sync allows no write",
);

const DISK_FAILED: &str = "the append-only file cannot be written, and durability sync needs it before any reply";

fn refusal(reason: &str) -> Error {
    Error::with_code("CLUSTERDOWN", format_args!("The cluster is down: {reason}"))
}

/// Why a node cannot keep the guarantee.
enum Problem {
    /// It serves no data, for this reason.
    Down(&'static str),
    /// It serves reads, but a write would have no second copy.
    SoleCopy,
}

impl Problem {
    fn of(terms: &Terms, has_disk_failed: bool) -> Option<Self> {
        match terms {
            _ if has_disk_failed => Some(Self::Down(DISK_FAILED)),
            Terms::Refusing(reason) => Some(Self::Down(reason)),
            Terms::Leading { takes_writes: false, .. } => Some(Self::SoleCopy),
            _ => None,
        }
    }
}

#[derive(Default)]
pub struct Durability {
    gate: Mutex<Gate>,
    is_on: AtomicBool,
    /// This node leads and takes writes, so a request need not look at the terms.
    is_unrestricted: AtomicBool,
    /// Counts the log's histories and authors. It changes under the gate's lock.
    history: AtomicU64,
    /// A reply waits for a confirmation of something that is not in the log yet.
    needs_probe: AtomicBool,
}

impl Durability {
    #[inline]
    pub fn is_on(&self) -> bool {
        self.is_on.load(SeqCst)
    }

    pub fn confirmations(&self) -> Confirmations {
        self.gate.lock().confirmations().clone()
    }

    /// What a replica's link must note before it is sent anything.
    pub fn history(&self) -> u64 {
        self.history.load(SeqCst)
    }

    /// Whether this is a replica that its shard could not elect.
    pub fn is_behind(&self) -> bool {
        matches!(self.gate.lock().terms(), Terms::Following { is_behind: true, .. })
    }

    /// False if the link is from another history, and must be closed.
    pub fn confirm(&self, history: u64, copy: CopyId, offset: u64) -> bool {
        let mut gate = self.gate.lock();
        let is_current = history == self.history();
        if is_current {
            gate.confirm(copy, offset);
        }
        is_current
    }
}

impl Node {
    pub fn set_terms(&self, terms: &Terms, is_saved: bool) {
        let mut gate = self.durability.gate.lock();
        self.durability.is_unrestricted.store(false, SeqCst);
        self.durability.is_on.store(*terms != Terms::Async, SeqCst);
        gate.set_terms(terms, is_saved);
        self.durability.is_unrestricted.store(matches!(terms, Terms::Leading { takes_writes: true, .. }), SeqCst);
        drop(gate);
        self.release_replies();
        self.clients.wake_waiting();
    }

    /// Call after a change of role or of the log's history, while all slots are still locked.
    pub fn void_confirmations(&self) {
        let mut gate = self.durability.gate.lock();
        self.durability.history.fetch_add(1, SeqCst);
        gate.start_over();
        drop(gate);
        self.release_replies();
    }

    /// Whether a command that reads or writes data can run now. If not, the node's role is about to change.
    #[inline]
    pub fn check_durability(&self, is_write: bool) -> Result<bool, Error> {
        if !self.durability.is_on() {
            return Ok(true);
        }
        let is_replica = self.replication.is_replica();
        let has_disk_failed = !is_replica && self.is_disk_unconfirmed();
        if !is_replica && !has_disk_failed && self.durability.is_unrestricted.load(SeqCst) {
            return Ok(true);
        }
        let gate = self.durability.gate.lock();
        match (Problem::of(gate.terms(), has_disk_failed), gate.terms()) {
            (Some(Problem::Down(reason)), _) => Err(refusal(reason)),
            (Some(Problem::SoleCopy), _) if is_write => Err(SOLE_COPY),
            (_, Terms::Async) => Ok(true),
            (_, Terms::Following { .. }) => Ok(is_replica),
            _ => Ok(!is_replica),
        }
    }

    /// Why [`Node::check_durability`] refuses commands or writes on these terms, if it does.
    pub fn durability_problem(&self, terms: &Terms) -> Option<&'static str> {
        Some(match Problem::of(terms, !self.replication.is_replica() && self.is_disk_unconfirmed())? {
            Problem::Down(reason) => reason,
            Problem::SoleCopy => "no replica is in sync, and there is no append-only file",
        })
    }

    /// Whether replies would wait for a disk that has failed.
    fn is_disk_unconfirmed(&self) -> bool {
        self.aof.has_failed() && self.durability.is_on() && !self.aof.has_synced(self.aof.journal.end())
    }

    /// Take it when requests have arrived, and before they run.
    #[inline]
    pub fn ticket(&self) -> Option<Ticket> {
        self.durability.is_on().then(|| self.durability.gate.lock().ticket(self.log.offset()))
    }

    /// What the replies of a batch that has run under this ticket wait for.
    pub fn milestone_of(&self, ticket: Ticket) -> Milestone {
        if self.replication.is_replica() {
            return Milestone { ticket: Some(ticket), ..Milestone::default() };
        }
        let offset = self.log.offset();
        if ticket.offset > offset {
            self.durability.needs_probe.store(true, SeqCst);
        }
        Milestone { ticket: Some(ticket.reaching(offset)), secured: self.aof.journal.end(), ..Milestone::default() }
    }

    #[inline]
    pub fn passage(&self, milestone: Milestone) -> Passage {
        let Some(ticket) = milestone.ticket else { return Passage::Open };
        let is_on_disk = self.aof.is_on().then(|| self.aof.has_synced(milestone.secured));
        self.durability.gate.lock().passage(ticket, is_on_disk)
    }

    /// Gives the replicas something to confirm, if a read waits for that. The caller holds no slot lock.
    #[inline]
    pub fn probe_replicas(&self) {
        if self.durability.needs_probe.load(SeqCst) && !self.busy.is_set() {
            let lock = self.keyspace.lock_unless(LockSet::slot(0), || self.busy.is_set());
            if lock.locks() == LockSet::slot(0) && self.may_write() && self.durability.needs_probe.swap(false, SeqCst) {
                self.log.announce(&[b"PING"]);
            }
        }
    }

    /// Once it is passed, all that this primary has done so far is as safe as an acknowledged write.
    pub fn milestone_of_writes(&self) -> Milestone {
        // What is in the log will do, and it may have to stand still.
        self.ticket().map(|ticket| self.milestone_of(ticket.for_writes_alone())).unwrap_or_default()
    }

    /// What this replica may confirm now, given how much of the stream is on its disk.
    pub fn confirmation(&self, synced_offset: Option<u64>) -> Option<(CopyId, u64)> {
        let gate = self.durability.is_on().then(|| self.durability.gate.lock())?;
        let Terms::Following { copy, is_kept, .. } = *gate.saved_terms()? else { return None };
        Some((copy, if is_kept || self.aof.is_on() { synced_offset? } else { self.log.offset() }))
    }
}
