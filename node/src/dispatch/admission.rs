//! Whether a client's request may run now. This is asked under its locks, so the answer holds while it runs.

use std::sync::Arc;

use super::{Category, Context, Error, Flags, Request, Spec, Transaction, routing};
use crate::access;
use crate::client::{Origin, PauseReason};
use crate::interest::ReadyKey;
use crate::node::Node;

pub(super) enum Refusal {
    Error(Error),
    Postpone,
    /// Those who wait on this key come first.
    Yield(Arc<ReadyKey>),
}

impl From<Error> for Refusal {
    fn from(error: Error) -> Self {
        Self::Error(error)
    }
}

const NO_AUTH: Error = Error::fixed("NOAUTH Authentication required.");
const LOADING: Error = Error::fixed("LOADING Redis is loading the dataset in memory");
const FROM_MONITOR: Error = Error::fixed("ERR Replica can't interact with the keyspace");
const TOO_FEW_REPLICAS: Error = Error::fixed("NOREPLICAS Not enough good replicas to write.");
const SAVE_FAILED: Error = Error::fixed(
    "MISCONF The last RDB snapshot could not be saved, so writes are refused (stop-writes-on-bgsave-error). \
     The log says why.",
);

#[inline]
pub(super) fn check(context: &Context<'_>, request: &Request<'_>) -> Result<(), Refusal> {
    let (node, session) = (context.node, &*context.session);
    let spec = request.spec.ok_or_else(|| node.commands.unknown(request.args))?;
    if !spec.accepts(request.args.len()) {
        return Err(Error::arity(spec.name).into());
    }
    if !spec.flags.contains(Flags::NO_AUTH) {
        refuse_if(!session.is_authenticated && !node.access.is_open(), NO_AUTH)?;
        access::check(context, request)?;
    }
    if session.handle.is_subscriber() && !context.reply.is_resp3() && !spec.flags.contains(Flags::WHILE_SUBSCRIBED) {
        let allowed = "only (P|S)SUBSCRIBE / (P|S)UNSUBSCRIBE / PING / QUIT / RESET are allowed in this context";
        return Err(Error::new(format_args!("Can't execute '{}': {allowed}", spec.name)).into());
    }
    if context.is_locked_out {
        let refusal = || if session.is_stand_in { Refusal::Postpone } else { node.busy.error().into() };
        return if spec.flags.contains(Flags::ALLOW_BUSY) { Ok(()) } else { Err(refusal()) };
    }
    match &session.transaction {
        None => check_state(context, request, spec),
        Some(transaction) => check_in_transaction(context, request, spec, transaction),
    }
}

fn check_in_transaction(
    context: &Context<'_>,
    request: &Request<'_>,
    spec: &Spec,
    transaction: &Transaction,
) -> Result<(), Refusal> {
    if spec.flags.contains(Flags::NO_MULTI) {
        return Err(Error::new(format_args!("Command '{}' not allowed inside a transaction", spec.name)).into());
    }
    // Queueing takes memory, whatever the command does.
    refuse_if(context.is_out_of_memory && !spec.flags.contains(Flags::UNQUEUED), Error::OUT_OF_MEMORY)?;
    check_state(context, request, spec)?;
    let mut first_slot = None;
    for args in transaction.queued.iter().filter(|_| request.is_exec() && !transaction.is_doomed) {
        let args = args.slices();
        let queued = Request::new(context.node, &args);
        let leaves_slot = queued.slot().is_some_and(|slot| *first_slot.get_or_insert(slot) != slot);
        refuse_if(leaves_slot && context.is_bound_to_slots(), Error::CROSS_SLOT)?;
        queued.spec.map_or(Ok(()), |spec| check_state(context, &queued, spec))?;
    }
    if let Some(slot) = first_slot {
        routing::check_transaction(context, transaction, slot)?;
    }
    Ok(())
}

/// What depends on the state of the node, and may have changed since a command was queued.
#[inline]
fn check_state(context: &Context<'_>, request: &Request<'_>, spec: &Spec) -> Result<(), Refusal> {
    let (node, settings) = (context.node, context.settings);
    // Nobody waits for a string, and no string command works out its flags.
    let flags = if spec.categories.contains(Category::STRING) {
        spec.flags
    } else {
        yield_to_waiters(context)?;
        spec.flags_finder.map_or(spec.flags, |find| find(node, spec.flags, request.args))
    };
    let touches_data = flags.intersects(Flags::WRITE | Flags::READONLY | Flags::MAY_REPLICATE);
    refuse_if(node.persistence.is_loading() && !flags.contains(Flags::LOADING), LOADING)?;
    refuse_if(context.session.is_monitor && touches_data, FROM_MONITOR)?;
    // Read before the route: a failover changes the route and then ends the pause, and must not be missed by both.
    let is_paused = node.pause.stops_writes()
        && (flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
            || node.pause.is_for(PauseReason::AllCommands)
            // Such a read needs the log to move.
            || touches_data && node.durability.is_on() && !node.replication.is_replica());
    if let Some(cluster) = &node.cluster {
        if node.durability.is_on() && flags.intersects(Flags::HELD) && !node.check_durability(false)? {
            return Err(Refusal::Postpone);
        }
        routing::check(cluster, context, request, spec, flags)?;
    }
    refuse_if(context.is_out_of_memory && flags.contains(Flags::DENYOOM), Error::OUT_OF_MEMORY)?;
    if node.replication.is_replica() {
        // Until the other side has taken over, there is nowhere to redirect to.
        let would_redirect = context.session.follows_redirects && touches_data && node.pause.stops_writes();
        if (is_paused || would_redirect) && node.replication.is_failing_over() {
            return Err(Refusal::Postpone);
        }
        if flags.contains(Flags::WRITE) || (flags.contains(Flags::READONLY) && !context.session.reads_from_replica) {
            node.redirection(context.session).map_or(Ok(()), Err)?;
        }
        let needs_fresh_data = !settings.replica_serve_stale_data && !flags.contains(Flags::STALE);
        refuse_if(flags.contains(Flags::WRITE) && context.is_read_only_replica(), Error::READ_ONLY)?;
        refuse_if(needs_fresh_data && !node.replication.is_link_up(), Error::STALE)?;
    } else if flags.contains(Flags::WRITE) {
        context.check_writable()?;
    }
    if is_paused || (may_change_data(flags) && node.aof.is_behind()) { Err(Refusal::Postpone) } else { Ok(()) }
}

#[inline]
fn yield_to_waiters(context: &Context<'_>) -> Result<(), Refusal> {
    match context.node.interest.waiters.ready.first_under(context.keys.locks()) {
        Some(ready) if !context.session.is_stand_in => Err(Refusal::Yield(ready)),
        _ => Ok(()),
    }
}

#[inline]
fn may_change_data(flags: Flags) -> bool {
    flags.contains(Flags::WRITE)
        || flags & (Flags::MAY_REPLICATE | Flags::PUBSUB | Flags::READONLY) == Flags::MAY_REPLICATE
}

impl Context<'_> {
    #[inline]
    fn is_read_only_replica(&self) -> bool {
        self.node.replication.is_replica() && (self.settings.replica_read_only || self.node.cluster.is_some())
    }

    /// Sentinels take a primary whose `PING` fails for one that is down, and replace it.
    pub fn check_saves(&self) -> Result<(), Error> {
        let is_watched = self.node.cluster.is_none() && self.session.origin == Origin::Client;
        let has_failed = self.node.persistence.stops_writes(self.settings) && !self.node.replication.is_replica();
        if is_watched && has_failed { Err(SAVE_FAILED) } else { Ok(()) }
    }

    /// Whether the node's role, disk and replicas allow a client's write.
    #[inline]
    pub fn check_writable(&self) -> Result<(), Error> {
        let (node, settings) = (self.node, self.settings);
        if node.replication.is_replica() {
            return if self.is_read_only_replica() { Err(Error::READ_ONLY) } else { Ok(()) };
        }
        if node.persistence.stops_writes(settings) {
            return Err(SAVE_FAILED);
        }
        if !node.check_durability(true)? {
            return Err(Error::READ_ONLY);
        }
        if let Some(cause) = node.aof.refusal() {
            return Err(Error::with_code("MISCONF", format_args!("Errors writing to the AOF file: {cause}")));
        }
        let (wanted, max_lag_seconds) = (settings.min_replicas_to_write as usize, settings.min_replicas_max_lag);
        let lacks_replicas =
            wanted > 0 && max_lag_seconds > 0 && node.replication.count_keeping_up(max_lag_seconds) < wanted;
        if lacks_replicas { Err(TOO_FEW_REPLICAS) } else { Ok(()) }
    }
}

impl Node {
    /// What sends a client from a standalone replica to its primary, if it has said that it understands that.
    pub fn redirection(&self, session: &crate::client::Session) -> Option<Error> {
        let link = (session.follows_redirects && self.cluster.is_none()).then(|| self.replication.link())??;
        Some(Error::with_code("REDIRECT", format_args!("{}:{}", link.primary.host, link.primary.port)))
    }
}

#[inline]
fn refuse_if(condition: bool, error: Error) -> Result<(), Refusal> {
    if condition { Err(error.into()) } else { Ok(()) }
}
