//! Running one file: an optional snapshot, then commands.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Read, Seek};
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::Ordering::{Relaxed, SeqCst};

use slotwise_aof::{Error, Record, read_commands};
use slotwise_config::PropagationErrors;
use slotwise_store::LockSet;
use tracing::warn;

use super::notes::NoteReader;
use crate::client::{Client, Origin};
use crate::dispatch::{Args, Executor, Flags, Request, quoted};
use crate::io_error::invalid_data;
use crate::migration::Visibility;
use crate::node::Node;
use crate::persistence::{KeyDelay, load};
use crate::replication::Position;

const READ_BYTES: usize = 256 * 1024;

/// A sound command gets these if it built on a change that was never logged, such as `DEBUG POPULATE`'s.
const ERRORS_OF_STATE: &[&str] = &["-WRONGTYPE", "-NOGROUP", "-BUSY", "-ERR no such key", "-ERR index out of range"];

pub(super) struct Replay {
    node: &'static Node,
    executor: Executor,
    client: Client,
    /// The size of the files before this one.
    earlier_bytes: u64,
    notes: NoteReader,
    delay: KeyDelay,
}

impl Replay {
    pub fn new(node: &'static Node) -> Self {
        let (executor, client) = (Executor::new(node), Client::internal(Origin::Primary));
        let delay = KeyDelay::new(node.settings().key_load_delay);
        Self { node, executor, client, earlier_bytes: 0, notes: NoteReader::default(), delay }
    }

    /// If the file has a torn tail, returns where that begins. Nothing from there on has been run.
    pub fn run(&mut self, path: &Path) -> io::Result<Option<u64>> {
        let (node, mut source) = (self.node, BufReader::with_capacity(READ_BYTES, File::open(path)?));
        let (length, head) = (source.get_ref().metadata()?.len(), source.fill_buf()?);
        if head.starts_with(b"REDIS") || head.starts_with(b"VALKEY") {
            self.notes = NoteReader::starting_at(load(node, &mut source, || {})?.position());
        }
        let start = source.stream_position()?;
        let commands = end_of_data(source.get_ref(), start, length)? - start;
        self.client.session.db = 0;
        let is_known = |args: &[&[u8]]| node.commands.resolve_real(args).is_some();
        let read = read_commands(source.take(commands), start, is_known, |offset, record| self.accept(offset, record));
        let whole_bytes = read.map_err(invalid_data)?;
        self.earlier_bytes += length;
        node.persistence.loaded_bytes.store(self.earlier_bytes, SeqCst);
        Ok((whole_bytes < length).then_some(whole_bytes))
    }

    /// Where the log stood after all that has been run.
    pub fn finish(self) -> Option<Position> {
        self.notes.finish()
    }

    fn accept(&mut self, offset: u64, record: Record<'_>) -> Result<(), Error> {
        self.node.persistence.loaded_bytes.store(self.earlier_bytes + offset, Relaxed);
        match record {
            Record::Comment(comment) => self.notes.read(comment),
            Record::Command(args) => {
                self.notes.note_command();
                self.execute(args, offset)?;
                self.delay.count_key();
                self.delay.rest(|| Ok::<(), Error>(()))?;
            }
        }
        Ok(())
    }

    fn execute(&mut self, args: Args<'_>, offset: u64) -> Result<(), Error> {
        let node = self.node;
        if let Some(visibility) = Visibility::from_request(args) {
            node.migrations.apply_visibility(&mut node.keyspace.lock(LockSet::ALL), &visibility);
            return Ok(());
        }
        let request = Request::from_node(node, args);
        if let Some(spec) = request.spec.filter(|spec| spec.flags.operates_node()) {
            return Err(Error::new(offset, format_args!("it holds the administrative command '{}'", spec.name)));
        }
        let mut context = self.executor.lock(&mut self.client, request.locks);
        context.keys.known_key = request.first_key;
        let has_succeeded = context.call(&request);
        drop(context);
        self.executor.serve_waiters();
        let result = if has_succeeded { Ok(()) } else { self.judge_failure(&request, offset) };
        self.client.session.next = None;
        self.client.reply.truncate(0);
        result
    }

    fn judge_failure(&self, request: &Request<'_>, offset: u64) -> Result<(), Error> {
        let error = self.client.reply.as_bytes().trim_ascii_end();
        // Servers before Redis 7 logged scripts as they were, also those that failed after a write.
        let is_script = request.spec.is_some_and(|spec| spec.flags.contains(Flags::MAY_REPLICATE));
        let is_sound = is_script || ERRORS_OF_STATE.iter().any(|start| error.starts_with(start.as_bytes()));
        let failure = format!("{} fails with {}", quoted(request.args[0]).escape_debug(), error.escape_ascii());
        if !is_sound || self.executor.settings().propagation_error_behavior == PropagationErrors::Panic {
            return Err(Error::new(offset, failure));
        }
        warn!("== CRITICAL == At offset {offset} of an append-only file, {failure}");
        Ok(())
    }
}

/// Leaves out zeros at the end: after a power cut, a file may have its new length and not its new bytes.
fn end_of_data(file: &File, start: u64, mut end: u64) -> io::Result<u64> {
    let mut block = [0_u8; 4096];
    while end > start {
        let length = (end - start).min(block.len() as u64) as usize;
        end -= length as u64;
        file.read_exact_at(&mut block[..length], end)?;
        if let Some(last) = block[..length].iter().rposition(|byte| *byte != 0) {
            return Ok(end + last as u64 + 1);
        }
    }
    Ok(start)
}
