//! Connections as TCP gives them: in order, late, and lost only as a whole.

use std::collections::{BTreeMap, BTreeSet};

use bytes::Bytes;
use slotwise_cluster::LinkId;

/// One end of a connection. Link numbers start again with each life of a host.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct End {
    pub host: usize,
    pub life: u32,
    pub link: LinkId,
}

pub enum Delivery {
    Dial { from: End, to: usize },
    Connected(End),
    Packet(End, Bytes),
    Refused(End),
    Closed(End),
}

impl Delivery {
    pub fn host(&self) -> usize {
        match self {
            Self::Dial { to, .. } => *to,
            Self::Connected(end) | Self::Packet(end, _) | Self::Refused(end) | Self::Closed(end) => end.host,
        }
    }
}

struct Direction {
    to: End,
    last_arrival_ms: u64,
    /// A packet was lost for good, so no later one may arrive.
    is_broken: bool,
}

#[derive(Default)]
pub struct Network {
    pub max_delay_ms: u64,
    /// The chance that a packet resets its connection.
    pub loss: f64,
    /// From the first host to the second.
    pub cuts: BTreeSet<(usize, usize)>,
    directions: BTreeMap<End, Direction>,
    in_flight: BTreeMap<(u64, u64), Delivery>,
    posted: u64,
}

impl Network {
    pub fn is_open(&self, a: usize, b: usize) -> bool {
        !self.cuts.contains(&(a, b)) && !self.cuts.contains(&(b, a))
    }

    pub fn post(&mut self, at_ms: u64, delivery: Delivery) {
        self.posted += 1;
        self.in_flight.insert((at_ms, self.posted), delivery);
    }

    pub fn next_arrival_ms(&self) -> Option<u64> {
        self.in_flight.keys().next().map(|(at_ms, _)| *at_ms)
    }

    pub fn take_due(&mut self, now_ms: u64) -> Option<Delivery> {
        self.in_flight.first_entry().filter(|entry| entry.key().0 <= now_ms).map(|entry| entry.remove())
    }

    pub fn join(&mut self, a: End, b: End) {
        for (from, to) in [(a, b), (b, a)] {
            self.directions.insert(from, Direction { to, last_arrival_ms: 0, is_broken: false });
        }
    }

    pub fn send(&mut self, from: End, packet: Bytes, now_ms: u64, rng: &mut fastrand::Rng) {
        let Some(direction) = self.directions.get_mut(&from) else { return };
        let (to, is_cut) = (direction.to, self.cuts.contains(&(from.host, direction.to.host)));
        if is_cut {
            direction.is_broken = true;
        } else if direction.is_broken || rng.f64() < self.loss {
            self.close(from, now_ms);
            self.post(now_ms + 1, Delivery::Closed(from));
        } else {
            direction.last_arrival_ms = direction.last_arrival_ms.max(now_ms + rng.u64(1..=self.max_delay_ms.max(1)));
            let at_ms = direction.last_arrival_ms;
            self.post(at_ms, Delivery::Packet(to, packet));
        }
    }

    /// Tells the other end, after whatever is on its way there.
    pub fn close(&mut self, end: End, now_ms: u64) {
        let Some(Direction { to, last_arrival_ms, .. }) = self.directions.remove(&end) else { return };
        self.directions.remove(&to);
        if !self.cuts.contains(&(end.host, to.host)) {
            self.post(last_arrival_ms.max(now_ms + 1), Delivery::Closed(to));
        }
    }

    /// Loses the packets that are on their way across a cut.
    pub fn drop_in_flight(&mut self) {
        self.in_flight.retain(|_, delivery| {
            let Delivery::Packet(to, _) = delivery else { return true };
            let from =
                self.directions.get(to).map(|back| back.to).filter(|from| self.cuts.contains(&(from.host, to.host)));
            from.and_then(|from| self.directions.get_mut(&from)).map(|direction| direction.is_broken = true).is_none()
        });
    }

    pub fn peer_of(&self, end: End) -> Option<usize> {
        self.directions.get(&end).map(|direction| direction.to.host)
    }

    pub fn close_all_of(&mut self, host: usize, now_ms: u64) {
        let ends: Vec<_> = self.directions.keys().filter(|end| end.host == host).copied().collect();
        ends.into_iter().for_each(|end| self.close(end, now_ms));
    }
}
