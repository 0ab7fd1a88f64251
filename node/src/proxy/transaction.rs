//! Transactions. The proxy does the queueing, and at `EXEC` sends the whole as one part, so a shared link will do.
//! Only `WATCH` needs a link of the client's own.

use slotwise_resp::Reply;

use super::Hub;
use super::batch::{Lane, Route};
use super::conversation::{CROSS_SLOT, Command, Conversation};
use super::kind::Kind;
use super::scripts::Digest;
use super::upstream::{LinkId, NO_LINK};
use crate::client::Client;
use crate::dispatch::{Error, Flags, Result};

#[derive(Default)]
pub struct Queue {
    /// The requests since `MULTI`, and that one.
    pub bytes: Vec<u8>,
    requests: usize,
    slot: Option<u16>,
    may_write: bool,
    scripts: Vec<Digest>,
    is_doomed: bool,
}

#[derive(Clone, Copy)]
pub struct Watch {
    slot: u16,
    /// Once that link is gone, so is the watch, and `EXEC` answers as if a key had changed.
    link: LinkId,
}

impl Queue {
    pub fn doom(&mut self) {
        *self = Self { is_doomed: true, slot: self.slot, ..Self::default() };
    }

    fn push(&mut self, command: Command<'_>) {
        if !self.is_doomed {
            self.bytes.extend_from_slice(command.bytes);
            self.requests += 1;
            self.may_write |= command.may_write();
        }
    }
}

impl Conversation {
    pub fn enqueue(&mut self, hub: &mut Hub, command: Command<'_>, kind: Kind) -> Result {
        let (name, is_one_shard) = (command.spec.name, hub.map.shards().len() == 1);
        let refusal = |place| Err(Error::new(format_args!("Command '{name}' not allowed inside a transaction{place}")));
        match kind {
            _ if command.spec.flags.contains(Flags::NO_MULTI) => return refusal(""),
            Kind::Keyed | Kind::Blocking | Kind::Split { .. } | Kind::Here | Kind::Unwatch | Kind::Wait => {}
            Kind::EveryShard(_) | Kind::Scan | Kind::OneShard | Kind::Kill if is_one_shard => {}
            Kind::ClusterOnly | Kind::Refused => return Err(command.refusal(kind)),
            // It would change a link that other clients share, or reach only one of the shards.
            _ => return refusal(" on the proxy port"),
        }
        let (slot, queue) = (command.slot(hub)?, self.queue.get_or_insert_default());
        if slot.is_some_and(|slot| *queue.slot.get_or_insert(slot) != slot) {
            return Err(CROSS_SLOT);
        }
        queue.push(command);
        queue.scripts.extend(hub.shared.scripts.observe(command.spec, command.args).filter(|_| !queue.is_doomed));
        self.batch.answer(|answers| answers.simple("QUEUED"));
        Ok(())
    }

    pub fn control_transaction(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>, kind: Kind) -> Result {
        match kind {
            Kind::Exec => return self.execute(hub, client, command),
            Kind::Watch => return self.add_watch(hub, client, command),
            Kind::Multi => {
                self.queue.insert(Queue { slot: self.watch.map(|watch| watch.slot), ..Queue::default() }).push(command);
            }
            Kind::Discard if self.queue.is_none() => return Err(Error::fixed("ERR DISCARD without MULTI")),
            _ => self.end_transaction(hub),
        }
        self.batch.answer(Reply::ok);
        Ok(())
    }

    pub fn end_transaction(&mut self, hub: &mut Hub) {
        self.queue = None;
        if let Some(watch) = self.watch.take() {
            hub.links.close(watch.link);
        }
    }

    fn add_watch(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>) -> Result {
        let slot = command.slot(hub)?.unwrap_or_default();
        let watch = *self.watch.get_or_insert_with(|| {
            let link = hub.map.owner(slot).and_then(|owner| hub.links.lease(owner, client).ok());
            Watch { slot, link: link.unwrap_or(NO_LINK) }
        });
        if watch.slot != slot {
            return Err(CROSS_SLOT);
        }
        self.batch.forward(hub, client, Route::new(slot, Lane::Watch(watch.link), false), command.bytes);
        Ok(())
    }

    fn execute(&mut self, hub: &mut Hub, client: &Client, command: Command<'_>) -> Result {
        let queue = self.queue.take().ok_or(Error::fixed("ERR EXEC without MULTI"))?;
        let Queue { mut bytes, requests, slot, may_write, scripts, is_doomed } = queue;
        if is_doomed {
            self.end_transaction(hub);
            return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
        }
        if may_write {
            self.unconfirmed_since.get_or_insert(hub.map.failovers);
        }
        bytes.extend_from_slice(command.bytes);
        let lane = self.watch.take().map_or(Lane::Shared, |watch| Lane::Exec(watch.link));
        let route = Route { slot: slot.unwrap_or(hub.map.shards()[0]), lane, may_write, leading: requests, scripts };
        self.batch.forward(hub, client, route, &bytes);
        Ok(())
    }
}
