//! Running a primary's commands, and passing their bytes on to our own log.

use std::io;

use slotwise_config::PropagationErrors;
use slotwise_resp::{Limits, RequestParser};
use slotwise_store::LockSet;
use tracing::{error, warn};

use super::Incoming;
use super::handshake::check_current;
use super::role::Upstream;
use crate::client::{Client, PauseReason};
use crate::dispatch::{Argument, Batcher, Caller, Context, Executor, Flow, Request};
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
            None => run_command(&mut context, request),
        }
        context.relay(bytes);
        Ok(())
    }

    fn apply_transaction(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut context = self.executor.lock(&mut self.client, LockSet::ALL);
        check_may_apply(self.node, self.upstream)?;
        context.caller = Caller::Transaction;
        let (mut batcher, mut parser, mut rest) = (Batcher::for_stream(self.node), RequestParser::default(), bytes);
        while let Ok(length @ 1..) = batcher.run(&mut parser, rest, Limits::TRUSTED, 0, |request, _| {
            run_command(&mut context, request);
            Flow::Next
        }) {
            rest = &rest[length..];
        }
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

/// Runs one of the primary's commands. Nobody reads its reply, so a failure is logged.
fn run_command(context: &mut Context<'_>, request: &Request<'_>) {
    let name = request.args[0];
    let is_framing = name.is("multi") || name.is("exec") || name.is("replconf");
    // The stream carries data. It is no way to operate this node.
    if is_framing || request.spec.is_some_and(|spec| spec.flags.operates_node()) {
        return;
    }
    if !context.call(request) {
        report_failure(context);
    }
    context.session.last_command = request.spec.map(|spec| spec.number);
    context.session.next = None;
    context.reply.truncate(0);
}

#[cold]
fn report_failure(context: &Context<'_>) {
    let error = context.reply.as_bytes().trim_ascii_end().escape_ascii();
    if context.settings.propagation_error_behavior != PropagationErrors::Ignore {
        error!(
            "== CRITICAL == A command from the primary failed here, so by propagation-error-behavior we exit: {error}"
        );
        std::process::exit(1);
    }
    let errors = context.node.stats.get(Stat::UnexpectedErrors);
    context.node.stats.add(Stat::UnexpectedErrors, 1);
    if errors < 10 || errors.is_power_of_two() {
        warn!("== CRITICAL == A command from the primary failed here, so this copy may differ from it: {error}");
    }
}
