//! What becomes of each of a client's requests: it is answered here, forwarded, split or refused.

use foldhash::HashMap;
use slotwise_resp::key_slot;
use slotwise_store::LockSet;

use super::batch::{Batch, Lane, Route};
use super::kind::Kind;
use super::merge::Merge;
use super::transaction::{Queue, Watch};
use super::{Hub, scan};
use crate::access;
use crate::client::{Client, Next};
use crate::dispatch::{Args, Argument, Error, Flags, Outcome, Request, Result, Spec};

pub const CROSS_SLOT: Error = Error::fixed(
    "CROSSSLOT Keys in request don't hash to the same slot. Give them the same hash tag, as in {user1}:name and \
     {user1}:mail",
);

pub enum Step {
    Next,
    /// The request is under way, and ends the batch.
    Last,
    /// Offer it again when the batch is done.
    Later,
    /// Offer it again after a while.
    Postponed,
}

pub struct Conversation {
    pub batch: Batch,
    pub queue: Option<Queue>,
    pub watch: Option<Watch>,
    /// The slot map's count of failovers at the first write since the last `WAIT`.
    pub unconfirmed_since: Option<u64>,
}

/// A request that may be forwarded, with its encoding.
#[derive(Clone, Copy)]
pub struct Command<'a> {
    pub spec: &'a Spec,
    pub args: Args<'a>,
    pub bytes: &'a [u8],
}

impl Command<'_> {
    #[inline]
    pub fn may_write(&self) -> bool {
        self.spec.flags.intersects(Flags::WRITE | Flags::MAY_REPLICATE)
    }

    /// The one slot of its keys, if it has any. With `proxy-cross-slot` the first slot stands for all.
    #[inline]
    pub fn slot(&self, hub: &Hub) -> Result<Option<u16>> {
        if hub.executor.settings().proxy_cross_slot && hub.map.shards().len() == 1 {
            return Ok(Some(hub.map.shards()[0]));
        }
        let (mut first, mut crosses_slots) = (None, false);
        self.spec.find_keys(self.args, |index, _| {
            let slot = key_slot(self.args[index]);
            crosses_slots |= *first.get_or_insert(slot) != slot;
        });
        if crosses_slots { Err(CROSS_SLOT) } else { Ok(first) }
    }

    pub fn refusal(&self, kind: Kind) -> Error {
        let title = self.spec.title();
        match kind {
            Kind::ClusterOnly => Error::CLUSTER_DISABLED,
            Kind::ShardChannels => Error::new(format_args!("{title} needs a cluster client. Here, use SUBSCRIBE")),
            Kind::OneShard => Error::new(format_args!("{title} is not possible across shards")),
            _ => Error::new(format_args!("{title} is not available on the proxy port. Send it to a node's own port")),
        }
    }
}

impl Conversation {
    pub fn new(caller: usize, is_ordinary_server: bool) -> Self {
        Self { batch: Batch::new(caller, is_ordinary_server), queue: None, watch: None, unconfirmed_since: None }
    }

    #[inline]
    pub fn take(&mut self, hub: &mut Hub, client: &mut Client, args: Args<'_>, bytes: &[u8]) -> Step {
        let (shared, session) = (hub.shared, &client.session);
        let spec = shared.node.commands.resolve(args).filter(|spec| spec.accepts(args.len()));
        let is_listening = session.handle.is_subscriber() && !client.reply.is_resp3();
        // The node's own checks have the right error for all of these.
        let Some(spec) = spec.filter(|_| hub.executor.is_authenticated(session) && !is_listening) else {
            return self.run_here(hub, client, args);
        };
        let (command, kind) = (Command { spec, args, bytes }, shared.kinds[spec.number].for_request(spec, args));
        let is_queued = self.queue.is_some() && !spec.flags.contains(Flags::UNQUEUED);
        let is_here =
            matches!(kind, Kind::Here | Kind::Session) || (kind == Kind::ShardChannels && hub.map.shards().len() == 1);
        if is_here && !is_queued {
            return self.run_here(hub, client, args);
        }
        let is_alone = !is_queued && (!kind.shares_a_batch() || (kind == Kind::Exec && self.watch.is_some()));
        if is_alone && !self.batch.is_empty() {
            return Step::Later;
        }
        client.session.last_command = Some(spec.number);
        client.session.commands += 1;
        let sent = check_rights(hub, client, args).and_then(|()| {
            if is_queued { self.enqueue(hub, command, kind) } else { self.forward(hub, client, command, kind) }
        });
        if let Err(error) = sent {
            self.refuse(hub, kind, &error);
        }
        if is_alone || self.batch.is_full() { Step::Last } else { Step::Next }
    }

    fn run_here(&mut self, hub: &mut Hub, client: &mut Client, args: Args<'_>) -> Step {
        if !self.batch.is_empty() {
            return Step::Later;
        }
        let node = hub.shared.node;
        let request = Request::new(node, args);
        if hub.executor.execute(client, &request) == Outcome::Postponed {
            return Step::Postponed;
        }
        // Making room for it may have evicted keys.
        node.log.flush();
        self.queue.iter_mut().for_each(Queue::doom);
        let password = match (request.spec.map(|spec| spec.name), args) {
            (Some("auth"), [_, .., password]) => Some(*password),
            (Some("hello"), _) => args.windows(3).find(|words| words[0].is("auth")).map(|words| words[2]),
            (Some("reset"), [_]) => {
                self.end_transaction(hub);
                None
            }
            _ => None,
        };
        if let (Some(password), Some(user)) = (password, &client.session.user) {
            hub.shared.passwords.remember(node, user, password);
        }
        if client.session.next.is_none() {
            return Step::Next;
        }
        client.session.withdraw(node);
        client.session.next = Some(Next::Close);
        Step::Last
    }

    #[inline]
    fn forward(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>, kind: Kind) -> Result {
        let script = hub.shared.scripts.observe(command.spec, command.args);
        if command.may_write() {
            self.unconfirmed_since.get_or_insert(hub.map.failovers);
        }
        let slot = match kind {
            Kind::Keyed | Kind::Blocking => command.slot(hub)?,
            Kind::Split { step, merge } => match command.slot(hub) {
                Ok(slot) => slot,
                Err(_) => return self.split(hub, client, command, step, merge),
            },
            Kind::Scan => str::from_utf8(command.args[1]).ok().and_then(|it| it.parse().ok()).map(scan::slot_of),
            Kind::OneShard if hub.map.shards().len() == 1 => None,
            Kind::EveryShard(merge) => return self.broadcast(hub, client, command, Lane::Shared, merge),
            Kind::Kill => return self.broadcast(hub, client, command, Lane::Own, Merge::OneSucceeds),
            Kind::Wait => {
                // A new primary's replicas would vouch for a log that may lack the client's writes.
                hub.map.refresh(hub.shared, std::time::Instant::now());
                let is_sound = self.unconfirmed_since.take().is_none_or(|since| since == hub.map.failovers);
                return self.broadcast(
                    hub,
                    client,
                    command,
                    Lane::Own,
                    if is_sound { Merge::Least } else { Merge::Zero },
                );
            }
            Kind::Multi | Kind::Exec | Kind::Discard | Kind::Watch | Kind::Unwatch => {
                return self.control_transaction(hub, client, command, kind);
            }
            _ => return Err(command.refusal(kind)),
        };
        let lane = if kind == Kind::Blocking { Lane::Own } else { Lane::Shared };
        let mut route = Route::new(slot.unwrap_or(hub.map.shards()[0]), lane, command.may_write());
        route.scripts.extend(script);
        self.batch.forward(hub, client, route, command.bytes);
        Ok(())
    }

    fn split(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>, step: usize, merge: Merge) -> Result {
        let (name, rest) = (command.args[0], &command.args[1..]);
        if !rest.len().is_multiple_of(step) {
            return Err(Error::arity(command.spec.name));
        }
        let (mut parts, mut indices) = (Vec::<(u16, Vec<&[u8]>)>::new(), HashMap::<u16, u16>::default());
        let place = |words: &[_]| {
            let slot = key_slot(words[0]);
            let index = *indices.entry(slot).or_insert_with(|| {
                parts.push((slot, vec![name]));
                (parts.len() - 1) as u16
            });
            parts[usize::from(index)].1.extend_from_slice(words);
            index
        };
        let order = rest.chunks(step).map(place).collect();
        for (slot, args) in parts {
            self.batch.forward_part(hub, client, Route::new(slot, Lane::Shared, command.may_write()), &args);
        }
        self.batch.end_call(merge, order);
        Ok(())
    }

    fn broadcast(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>, lane: Lane, merge: Merge) -> Result {
        // A shard that has just been added would not say that it was left out.
        hub.map.refresh(hub.shared, std::time::Instant::now());
        for index in 0..hub.map.shards().len() {
            let route = Route::new(hub.map.shards()[index], lane, command.may_write());
            self.batch.forward_part(hub, client, route, command.args);
        }
        self.batch.end_call(merge, Vec::new());
        Ok(())
    }

    #[cold]
    fn refuse(&mut self, hub: &mut Hub, kind: Kind, error: &Error) {
        hub.shared.node.stats.count_error(error.as_str());
        if kind == Kind::Exec && self.queue.is_some() {
            self.end_transaction(hub);
        }
        self.queue.iter_mut().for_each(Queue::doom);
        self.batch.answer(|answers| answers.error(error.as_str()));
    }
}

/// The owner of the slot checks again. Checking here first keeps a command that is split from running in part.
#[inline]
fn check_rights(hub: &mut Hub, client: &mut Client, args: Args<'_>) -> Result {
    if client.session.user.as_ref().is_some_and(|user| user.is_unrestricted()) {
        return Ok(());
    }
    let request = Request::new(hub.shared.node, args);
    access::check(&hub.executor.lock(client, LockSet::NONE), &request)
}
