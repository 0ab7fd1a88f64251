//! One connection to a server or a peer, and the requests that it has yet to answer.

use std::collections::{BTreeMap, VecDeque};
use std::net::{IpAddr, SocketAddr};

use super::Local;
use crate::{Address, LinkId, Transmit};

/// What a request is for, which says what to do with its answer.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Purpose {
    Login,
    Identity,
    Subscribe,
    Ping,
    Info,
    Hello,
    Question,
    Handover,
    /// A refusal is worth a line in the log.
    Order,
    /// A refusal does no harm.
    Courtesy,
}

#[derive(Default)]
pub struct Link {
    pub id: Option<LinkId>,
    pub target: Option<SocketAddr>,
    /// Our own end, once connected.
    pub local_ip: Option<IpAddr>,
    /// When the last attempt began.
    opened_at_ms: Option<u64>,
    pub heard_at_ms: u64,
    /// Oldest first, each with the time it was sent.
    pub pending: VecDeque<(Purpose, u64)>,
    sent_at_ms: BTreeMap<Purpose, u64>,
}

impl Link {
    pub fn is_up(&self) -> bool {
        self.local_ip.is_some()
    }

    /// Whether the last attempt to connect began at least this long ago.
    pub fn is_older_than(&self, local: &Local, age_ms: u64) -> bool {
        self.opened_at_ms.is_none_or(|at| local.since(at) >= age_ms)
    }

    /// Does nothing while the host has no known address.
    pub fn open(&mut self, local: &mut Local, group: &str, address: &Address) {
        let Some(target) = local.socket_of(address) else { return };
        local.links_opened += 1;
        let id = LinkId(local.links_opened);
        (self.id, self.target) = (Some(id), Some(target));
        (self.opened_at_ms, self.heard_at_ms) = (Some(local.now_ms), local.now_ms);
        local.routes.insert(id, group.to_owned());
        local.output.transmits.push(Transmit::Connect { link: id, target, host: address.host.clone() });
    }

    pub fn close(&mut self, local: &mut Local) {
        if let Some(id) = self.id {
            local.routes.remove(&id);
            local.output.transmits.push(Transmit::Close(id));
            *self = Self { opened_at_ms: self.opened_at_ms, ..Self::default() };
        }
    }

    /// Does nothing unless the link is up.
    pub fn send(&mut self, local: &mut Local, purpose: Purpose, words: Vec<Vec<u8>>) {
        if let (Some(id), true) = (self.id, self.is_up()) {
            self.pending.push_back((purpose, local.now_ms));
            self.sent_at_ms.insert(purpose, local.now_ms);
            local.output.transmits.push(Transmit::Send(id, words));
        }
    }

    /// Only one request of a kind waits at a time, so nothing piles up behind a silent server.
    pub fn is_due(&self, local: &Local, purpose: Purpose, period_ms: u64) -> bool {
        self.is_up()
            && self.sent_at_ms.get(&purpose).is_none_or(|at| local.since(*at) >= period_ms)
            && self.pending.iter().all(|(waiting, _)| *waiting != purpose)
    }

    /// Makes the next request of this kind due at once.
    pub fn hasten(&mut self, purpose: Purpose) {
        self.sent_at_ms.remove(&purpose);
    }
}
