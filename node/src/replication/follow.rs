//! Following a primary: connect, synchronize, apply its stream, and start over when the link breaks.

use std::io::{self, Write};
use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_resp::{Limits, RequestParser, encode_request};
use slotwise_store::LockSet;
use tracing::{debug, info, warn};

use super::handshake::{check_current, synchronize};
use super::role::Upstream;
use super::{Incoming, LinkState};
use crate::client::{Client, ClientKind, Origin};
use crate::dispatch::{Argument, Batcher, Caller, Context, Executor, Flow, Request};
use crate::migration::Visibility;
use crate::net::{Peer, Stream, is_timeout, protocol_error};
use crate::node::Node;
use crate::stats::Stat;

const FIRST_RETRY: Duration = Duration::from_millis(20);
const LONGEST_RETRY: Duration = Duration::from_secs(1);
const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_secs(1);

pub(super) fn run(node: &'static Node, upstream: &Upstream) {
    let (mut delay, mut last_failure) = (FIRST_RETRY, String::new());
    while !upstream.is_cancelled() {
        let Err(cause) = follow(node, upstream);
        upstream.disconnect();
        if std::mem::replace(&mut upstream.status.lock().state, LinkState::Connecting) == LinkState::Up {
            delay = FIRST_RETRY;
            last_failure.clear();
        }
        if upstream.is_cancelled() || cause.to_string() == last_failure {
            debug!("The link with the primary is down: {cause}");
        } else {
            warn!("The link with the primary is down: {cause}");
            last_failure = cause.to_string();
        }
        std::thread::sleep(delay);
        delay = LONGEST_RETRY.min(delay * 2);
    }
}

fn follow(node: &'static Node, upstream: &Upstream) -> io::Result<std::convert::Infallible> {
    let primary = upstream.status.lock().primary.clone();
    let timeout = || Duration::from_secs(node.settings().repl_timeout.into());
    let mut peer = Peer::connect_for_replication(node, &primary.host, primary.port, timeout())?;
    upstream.watch(peer.stream())?;
    synchronize(node, upstream, &mut peer)?;

    let registration = node.clients.register(peer.stream().ends());
    registration.move_to_thread(peer.stream(), ClientKind::Primary)?;
    peer.stream().set_read_timeout(Some(ACKNOWLEDGE_INTERVAL / 4))?;
    let mut client = Client::new(Arc::clone(&registration), Origin::Primary);
    client.session.db = node.log.position().and_then(|position| position.db).unwrap_or(0);
    let (executor, stream) = (Executor::new(node), peer.stream().try_clone()?);
    let mut applier = Applier { node, upstream, executor, client, stream, transaction: None };
    let mut incoming = Incoming::new(node, Incoming::MAX_TRUSTED_BYTES);
    let (mut heard_at, mut acknowledged_at) = (Instant::now(), Instant::now());
    applier.acknowledge()?;
    info!("In sync with the primary");
    loop {
        let mut status = upstream.status.lock();
        (status.state, status.heard_at) = (LinkState::Up, Some(heard_at));
        drop(status);
        match incoming.fill(&mut peer.reader) {
            Ok(length) => {
                heard_at = Instant::now();
                node.stats.add(Stat::ReplicationInputBytes, length as u64);
                applier.apply_all(&mut incoming)?;
            }
            Err(cause) if is_timeout(&cause) && heard_at.elapsed() < timeout() => {}
            Err(cause) => return Err(cause),
        }
        if acknowledged_at.elapsed() >= ACKNOWLEDGE_INTERVAL {
            acknowledged_at = Instant::now();
            applier.acknowledge()?;
        }
    }
}

struct Applier<'a> {
    node: &'static Node,
    upstream: &'a Upstream,
    executor: Executor,
    client: Client,
    stream: Stream,
    /// The bytes of an open transaction. They count towards our offset only once all are applied.
    transaction: Option<Vec<u8>>,
}

impl Applier<'_> {
    fn apply_all(&mut self, incoming: &mut Incoming) -> io::Result<()> {
        self.executor.refresh();
        let result = incoming.drain(self.client.session.db, |request, bytes| self.apply(request, bytes));
        self.node.log.flush();
        self.executor.serve_waiters();
        let mut profile = self.client.session.handle.profile.lock();
        self.client.session.describe(&self.client.reply, &mut profile);
        profile.last_active_ms = self.executor.now_ms();
        result
    }

    fn apply(&mut self, request: &Request<'_>, bytes: &[u8]) -> io::Result<()> {
        let name = request.args[0];
        if name.is("multi") || self.transaction.is_some() {
            let transaction = self.transaction.get_or_insert_default();
            transaction.extend_from_slice(bytes);
            if transaction.len() > Incoming::MAX_TRUSTED_BYTES {
                return Err(protocol_error("a transaction is too long"));
            }
            return self.transaction.take_if(|_| name.is("exec")).map_or(Ok(()), |all| self.apply_transaction(&all));
        }
        if matches!(request.args, [name, option, ..] if name.is("replconf") && option.is("getack")) {
            self.acknowledge()?;
        }
        let visibility = Visibility::from_request(request.args);
        // With no lock at all, a promotion could come between the check and the log.
        let locks = match (&visibility, request.locks) {
            (Some(_), _) => LockSet::ALL,
            (None, LockSet::NONE) => LockSet::slot(0),
            (None, locks) => locks,
        };
        let mut context = self.executor.lock(&mut self.client, locks);
        check_current(self.upstream)?;
        context.keys.known_key = request.first_key;
        match visibility {
            Some(visibility) => self.node.migrations.apply_visibility(&mut context.keys, &visibility),
            None => run_command(&mut context, request),
        }
        self.node.log.relay(bytes, context.session.db);
        Ok(())
    }

    fn apply_transaction(&mut self, bytes: &[u8]) -> io::Result<()> {
        let mut context = self.executor.lock(&mut self.client, LockSet::ALL);
        check_current(self.upstream)?;
        context.caller = Caller::Transaction;
        let (mut batcher, mut parser, mut rest) = (Batcher::for_stream(self.node), RequestParser::default(), bytes);
        while let Ok(length @ 1..) = batcher.run(&mut parser, rest, Limits::TRUSTED, 0, |request, _| {
            run_command(&mut context, request);
            Flow::Next
        }) {
            rest = &rest[length..];
        }
        self.node.log.relay(bytes, context.session.db);
        Ok(())
    }

    fn acknowledge(&mut self) -> io::Result<()> {
        let mut request = Vec::new();
        encode_request(&mut request, &["REPLCONF", "ACK", itoa::Buffer::new().format(self.node.log.offset())]);
        self.stream.write_all(&request)
    }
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
        let errors = context.node.stats.get(Stat::UnexpectedErrors);
        context.node.stats.add(Stat::UnexpectedErrors, 1);
        if errors < 10 || errors.is_power_of_two() {
            let error = context.reply.as_bytes().trim_ascii_end().escape_ascii();
            warn!("A command from the primary failed here, so this copy may differ from it: {error}");
        }
    }
    context.session.last_command = request.spec.map(|spec| spec.number);
    context.session.next = None;
    context.reply.truncate(0);
}
