//! Running a script against a context: what its commands may do, and what happens when it takes long.

use std::sync::atomic::Ordering::Relaxed;
use std::time::{Duration, Instant};

use slotwise_lua::{Chunk, Failure, Host, ScriptFlags, limits};
use slotwise_resp::{Protocol, Reply, key_slot};
use tracing::warn;

use super::long_run::{self, LongRun};
use crate::access;
use crate::client::Origin;
use crate::dispatch::{
    Args, Argument, BusyWith, Caller, Category, Context, Error, Flags, OwnedArgs, Request, Result, Spec,
};

const UNKNOWN_COMMAND: Error = Error::fixed("ERR Unknown command called from script");
const WRONG_ARITY: Error = Error::fixed("ERR Wrong number of args calling command from script");
const NOT_ALLOWED: Error = Error::fixed("ERR This Redis command is not allowed from script");
const READ_ONLY_SCRIPT: Error = Error::fixed("ERR Write commands are not allowed from read-only scripts.");
const STALE_REPLICA: Error = Error::fixed("ERR Can not execute the command on a stale replica");
const SECOND_SLOT: Error = Error::fixed("ERR Script attempted to access keys that do not hash to the same slot");
const REPLY_TOO_BIG: &[u8] = b"-ERR The command's reply exceeds the memory limit of scripts\r\n";

/// Enough of an error to know it again.
const REMEMBERED_ERROR_BYTES: usize = 256;

/// One request to run a script or function.
#[derive(Clone, Copy)]
pub struct Invocation<'a> {
    kind: BusyWith,
    command: Args<'a>,
    keys: Args<'a>,
    arguments: Args<'a>,
    /// It came as one of the `_RO` commands.
    is_read_only: bool,
}

impl<'a> Invocation<'a> {
    /// `command` is `NAME script numkeys key... argument...`.
    pub fn parse(command: Args<'a>, kind: BusyWith, is_read_only: bool) -> Result<Self> {
        let count = match kind {
            BusyWith::Script => command[2].integer()?,
            BusyWith::Function => command[2].integer_or("Bad number of keys provided")?,
        };
        let count = usize::try_from(count).map_err(|_| Error::new("Number of keys can't be negative"))?;
        let too_many = Error::fixed("ERR Number of keys can't be greater than number of args");
        let (keys, arguments) = command[3..].split_at_checked(count).ok_or(too_many)?;
        Ok(Self { kind, command, keys, arguments, is_read_only })
    }

    /// `declared` is `None` for a script without a shebang.
    pub fn run(self, context: &mut Context<'_>, chunk: &Chunk, declared: Option<ScriptFlags>) -> Result {
        let flags = self.effective_flags(context, declared)?;
        context.show_to_monitors(self.command);
        let (db, caller) = (context.session.db, std::mem::replace(&mut context.caller, Caller::Script));
        let mut client_reply = std::mem::replace(&mut *context.reply, command_reply());

        let reply_start = client_reply.len();
        let mut host = ScriptHost::new(context, self, flags);
        let outcome = chunk.run(self.keys, self.arguments, &mut host, &mut client_reply);
        let last_error = host.finish();

        *context.reply = client_reply;
        (context.caller, context.is_unreplicated) = (caller, false);
        context.select(db);
        match outcome {
            Ok(()) => {}
            Err(Failure::Stopped) => return Err(long_run::killed(self.kind)),
            Err(Failure::Error(text)) => self.reply_failure(context, &text, &last_error),
        }
        if context.session.is_proxied {
            crate::proxy::tell_from_refusal(context.reply, reply_start);
        }
        Ok(())
    }

    fn effective_flags(&self, context: &Context<'_>, declared: Option<ScriptFlags>) -> Result<ScriptFlags> {
        let mut flags = declared.unwrap_or(ScriptFlags::ALLOW_CROSS_SLOT_KEYS);
        if flags.contains(ScriptFlags::NO_CLUSTER) && context.is_bound_to_slots() {
            return Err(Error::new("Can not run script on cluster, 'no-cluster' flag is set."));
        }
        if self.is_read_only {
            if declared.is_some() && !flags.contains(ScriptFlags::NO_WRITES) {
                return Err(Error::new("Can not execute a script with write flag using *_ro command."));
            }
            flags |= ScriptFlags::NO_WRITES;
        }
        Ok(flags)
    }

    /// A script's error may be any bytes. One that it passes on from a command has been counted already.
    fn reply_failure(&self, context: &mut Context<'_>, text: &[u8], last_error: &[u8]) {
        let node = context.node;
        if last_error.is_empty() || !text.starts_with(last_error) {
            node.stats.count_error(text);
        }
        if let Some(spec) = node.commands.resolve(self.command) {
            context.stats().commands[spec.number].failed.add(1);
        }
        context.reply.error(text);
    }
}

fn command_reply() -> Reply {
    let mut reply = Reply::default();
    reply.set_limit(limits::MEMORY_BYTES);
    reply
}

struct ScriptHost<'a, 'context> {
    context: &'a mut Context<'context>,
    invocation: Invocation<'a>,
    flags: ScriptFlags,
    started: Instant,
    /// In a cluster, that of the first key that the script named or used.
    slot: Option<u16>,
    first_db: u32,
    has_written: bool,
    is_busy: bool,
    /// The start of the last error that a command gave.
    last_error: Vec<u8>,
}

impl<'a, 'context> ScriptHost<'a, 'context> {
    fn new(context: &'a mut Context<'context>, invocation: Invocation<'a>, flags: ScriptFlags) -> Self {
        let slot = invocation.keys.first().filter(|_| context.node.cluster.is_some()).map(|key| key_slot(key));
        let (started, last_error) = (Instant::now(), Vec::new());
        let first_db = context.keys.db;
        Self { context, invocation, flags, started, slot, first_db, has_written: false, is_busy: false, last_error }
    }

    fn finish(self) -> Vec<u8> {
        if self.is_busy {
            self.context.node.busy.set(None);
            *self.context.node.scripts.long_run.lock() = None;
        }
        self.last_error
    }

    fn admit(&mut self, request: &Request<'_>) -> Result {
        let spec = request.spec.ok_or(UNKNOWN_COMMAND)?;
        if !spec.accepts(request.args.len()) {
            return Err(WRONG_ARITY);
        }
        // No switch lets a script into the engine that is running it.
        let is_exempt = self.context.node.scripts.allows_any_command.load(Relaxed)
            && !spec.categories.intersects(Category::SCRIPTING | Category::TRANSACTION);
        if spec.flags.contains(Flags::NOSCRIPT) && !is_exempt {
            return Err(NOT_ALLOWED);
        }
        access::check(self.context, request).map_err(|refusal| {
            Error::new(format_args!("ACL failure in script: {}", refusal.as_str().trim_start_matches("NOPERM ")))
        })?;
        if self.flags.contains(ScriptFlags::NO_WRITES) && spec.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE) {
            return Err(READ_ONLY_SCRIPT);
        }
        if self.context.session.origin == Origin::Client {
            self.check_node(spec)?;
            self.check_slot(request, spec)?;
        }
        if spec.flags.contains(Flags::WRITE) && !self.has_written { self.begin_writing() } else { Ok(()) }
    }

    fn check_node(&self, spec: &Spec) -> Result {
        let (context, replication) = (&*self.context, &self.context.node.replication);
        let needs_fresh_data = !context.settings.replica_serve_stale_data && !spec.flags.contains(Flags::STALE);
        if needs_fresh_data && replication.is_replica() && !replication.is_link_up() {
            return Err(STALE_REPLICA);
        }
        // Once a script has written, refusing the rest would leave half of its work.
        if self.has_written {
            return Ok(());
        }
        if spec.flags.contains(Flags::WRITE) {
            context.check_writable()?;
        }
        let needs_memory = spec.flags.contains(Flags::DENYOOM) && !self.flags.contains(ScriptFlags::ALLOW_OOM);
        if needs_memory && context.is_out_of_memory { Err(Error::OUT_OF_MEMORY) } else { Ok(()) }
    }

    fn check_slot(&mut self, request: &Request<'_>, spec: &Spec) -> Result {
        let Some(slot) = request.slot().filter(|_| self.context.node.cluster.is_some()) else { return Ok(()) };
        if request.crosses_slots && self.context.is_bound_to_slots() {
            let problem = "in script attempted to access keys that don't hash to the same slot";
            return Err(Error::new(format_args!("Command '{}' {problem}", spec.name)));
        }
        // A client could not follow a redirection from halfway through a script.
        self.context.check_route(request, spec, self.first_db).map_err(|refusal| match refusal.as_str() {
            text if text.starts_with("CLUSTERDOWN") => {
                Error::new("Script attempted to access a key while the cluster is down")
            }
            _ => Error::new("Script attempted to access a non local key in a cluster node"),
        })?;
        let is_second = *self.slot.get_or_insert(slot) != slot && self.context.is_bound_to_slots();
        if is_second && !self.flags.contains(ScriptFlags::ALLOW_CROSS_SLOT_KEYS) { Err(SECOND_SLOT) } else { Ok(()) }
    }

    /// A kill and the first write exclude each other, whichever thread the kill comes from.
    fn begin_writing(&mut self) -> Result {
        let node = self.context.node;
        if self.is_busy
            && let Some(long_run) = node.scripts.long_run.lock().as_mut()
        {
            if long_run.is_killed {
                return Err(long_run::killed(long_run.kind));
            }
            long_run.is_unkillable = true;
        }
        self.has_written = true;
        Ok(())
    }

    fn become_busy(&mut self) {
        let (node, Invocation { kind, command, .. }) = (self.context.node, self.invocation);
        warn!("A script has run for {} ms, so other clients are now told BUSY", self.started.elapsed().as_millis());
        let is_unkillable = self.has_written || self.context.session.origin != Origin::Client;
        let (command, started) = (OwnedArgs::new(command), self.started);
        *node.scripts.long_run.lock() = Some(LongRun { kind, command, started, is_unkillable, is_killed: false });
        node.busy.set(Some(kind));
        self.is_busy = true;
    }
}

impl Host for ScriptHost<'_, '_> {
    fn call(&mut self, args: &[&[u8]], protocol: Protocol) -> &[u8] {
        self.context.reply.truncate(0);
        self.context.reply.protocol = protocol;
        let request = Request::new(self.context.node, args);
        match self.admit(&request) {
            Ok(()) => _ = self.context.call(&request),
            Err(refusal) => self.context.reject(&request, &refusal),
        }
        if self.context.reply.has_overflowed() {
            *self.context.reply = command_reply();
            return REPLY_TOO_BIG;
        }
        let reply = self.context.reply.as_bytes();
        if let [b'-', text @ .., b'\r', b'\n'] = reply {
            self.last_error = text[..text.len().min(REMEMBERED_ERROR_BYTES)].to_vec();
        }
        reply
    }

    fn permits(&mut self, args: &[&[u8]]) -> Option<bool> {
        let request = Request::new(self.context.node, args);
        request.spec.map(|_| access::permits(self.context, &request))
    }

    fn set_replicated(&mut self, to_replicas: bool, to_file: bool) {
        // One log feeds both, and a write that either should have must not be lost.
        self.context.is_unreplicated = !(to_replicas || to_file && self.context.node.aof.is_on());
    }

    fn may_continue(&mut self) -> bool {
        let (node, threshold_ms) = (self.context.node, self.context.settings.busy_reply_threshold);
        if !self.is_busy {
            if threshold_ms == 0 || self.started.elapsed() < Duration::from_millis(threshold_ms) {
                return true;
            }
            self.become_busy();
        }
        crate::net::serve_others();
        !node.scripts.long_run.lock().as_ref().is_some_and(|long_run| long_run.is_killed)
    }
}
