//! Running a primary's commands, and passing their bytes on to our own log.

use std::io;

use slotwise_config::PropagationErrors;
use slotwise_resp::{Limits, RequestParser};
use slotwise_store::LockSet;
use tracing::{error, warn};

use super::Incoming;
use super::divergence::Divergence;
use super::handshake::check_current;
use super::role::Upstream;
use crate::client::{Client, PauseReason};
use crate::dispatch::{Argument, Batcher, Caller, Context, Executor, Flags, Flow, Request, quoted};
use crate::io_error::invalid_data;
use crate::migration::Visibility;
use crate::node::Node;
use crate::stats::Stat;

pub(super) struct Applier<'a> {
    node: &'static Node,
    upstream: &'a Upstream,
    executor: Executor,
    client: Client,
    is_asked: bool,
    /// The bytes of an open transaction. They count towards our offset only once all are applied.
    transaction: Option<Vec<u8>>,
}

impl<'a> Applier<'a> {
    pub fn new(node: &'static Node, upstream: &'a Upstream, client: Client) -> Self {
        Self { node, upstream, executor: Executor::new(node), client, is_asked: false, transaction: None }
    }

    /// Says whether the primary has asked for an acknowledgement.
    pub fn apply_all(&mut self, incoming: &mut Incoming) -> io::Result<bool> {
        self.executor.refresh();
        let result = incoming.drain(self.client.session.db, |request, bytes| self.apply(request, bytes));
        self.node.log.flush();
        self.executor.serve_waiters();
        let mut profile = self.client.session.handle.profile.lock();
        self.client.session.describe(&self.client.reply, &mut profile);
        profile.last_active_ms = self.executor.now_ms();
        result.map(|()| std::mem::take(&mut self.is_asked))
    }

    fn apply(&mut self, request: &Request<'_>, bytes: &[u8]) -> io::Result<()> {
        let name = request.args[0];
        if name.is("multi") || self.transaction.is_some() {
            let transaction = self.transaction.get_or_insert_default();
            transaction.extend_from_slice(bytes);
            if transaction.len() > Incoming::MAX_TRUSTED_BYTES {
                return Err(invalid_data("a transaction is too long"));
            }
            return self.transaction.take_if(|_| name.is("exec")).map_or(Ok(()), |all| self.apply_transaction(&all));
        }
        self.is_asked |= matches!(request.args, [name, option, ..] if name.is("replconf") && option.is("getack"));
        let visibility = Visibility::from_request(request.args);
        // With no lock at all, a promotion could come between the check and the log.
        let locks = match (&visibility, request.locks) {
            (Some(_), _) => LockSet::ALL,
            (None, LockSet::NONE) => LockSet::slot(0),
            (None, locks) => locks,
        };
        let mut context = self.executor.lock(&mut self.client, locks);
        check_may_apply(self.node, self.upstream)?;
        context.keys.known_key = request.first_key;
        match visibility {
            Some(visibility) => {
                self.node.migrations.apply_visibility(&mut context.keys, &visibility);
                context.replicate(request.args);
            }
            None => run_command(&mut context, request).map_err(io::Error::other)?,
        }
        context.relay(bytes);
        Ok(())
    }

    fn apply_transaction(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut context = self.executor.lock(&mut self.client, LockSet::ALL);
        check_may_apply(self.node, self.upstream)?;
        context.caller = Caller::Transaction;
        let (mut batcher, mut parser, mut rest) = (Batcher::for_stream(self.node), RequestParser::default(), bytes);
        let mut result = Ok(());
        while result.is_ok()
            && let Ok(length @ 1..) = batcher.run(&mut parser, rest, Limits::TRUSTED, 0, |request, _| {
                result = run_command(&mut context, request);
                if result.is_ok() { Flow::Next } else { Flow::StopAfter }
            })
        {
            rest = &rest[length..];
        }
        result.map_err(io::Error::other)?;
        context.relay(bytes);
        Ok(())
    }
}

/// A node that is shutting down stands still, so that it can go on from there after the restart.
#[inline]
pub(super) fn check_may_apply(node: &Node, upstream: &Upstream) -> io::Result<()> {
    check_current(upstream)?;
    if node.pause.is_for(PauseReason::Shutdown) { Err(io::Error::other("this node is shutting down")) } else { Ok(()) }
}

/// Runs one of the primary's commands. Nobody reads its reply.
fn run_command(context: &mut Context<'_>, request: &Request<'_>) -> Result<(), Divergence> {
    let name = request.args[0];
    let is_framing = name.is("multi") || name.is("exec") || name.is("replconf");
    // The stream carries data. It is no way to operate this node.
    if is_framing || request.spec.map_or_else(|| is_about_a_slot_move(request), |spec| spec.flags.operates_node()) {
        return Ok(());
    }
    let result = if context.call(request) { Ok(()) } else { judge_failure(context, request) };
    context.session.last_command = request.spec.map(|spec| spec.number);
    context.session.next = None;
    context.reply.truncate(0);
    result
}

/// Redis and Valkey tell their replicas how a slot move stands. The keys come and go by other commands.
fn is_about_a_slot_move(request: &Request<'_>) -> bool {
    matches!(request.args, [name, verb, ..] if name.is("cluster") && verb.is("syncslots"))
}

#[cold]
fn judge_failure(context: &Context<'_>, request: &Request<'_>) -> Result<(), Divergence> {
    let error = context.reply.as_bytes().trim_ascii_end();
    let name = quoted(request.args[0]).to_uppercase();
    let failure = format!("its command '{}' failed here with {}", name.escape_debug(), error.escape_ascii());
    if context.settings.propagation_error_behavior != PropagationErrors::Ignore {
        error!("== CRITICAL == Exiting by propagation-error-behavior: this is a replica, and {failure}");
        std::process::exit(1);
    }
    let errors = context.node.stats.get(Stat::UnexpectedErrors);
    context.node.stats.add(Stat::UnexpectedErrors, 1);
    // Servers before Redis 5 sent scripts as they were, also those that failed after a write.
    let is_script = request.spec.is_some_and(|spec| spec.flags.contains(Flags::MAY_REPLICATE));
    let is_understood = request.spec.is_some() && !error.starts_with(b"-ERR syntax") && !error.starts_with(b"-ERR Bad");
    let may_be_our_own_doing = is_understood && !context.settings.replica_read_only;
    if !is_script && !may_be_our_own_doing {
        let divergence = Divergence(failure);
        context.node.replication.note_divergence(&divergence);
        return Err(divergence);
    }
    if errors < 10 || errors.is_power_of_two() {
        let error = error.escape_ascii();
        warn!("== CRITICAL == The primary's {name} failed here, so this copy may differ from it: {error}");
    }
    Ok(())
}
