//! Connections as TCP gives them: in order, late, and lost only as a whole.

use std::cmp::Reverse;
use std::collections::{BTreeSet, BinaryHeap};
use std::rc::Rc;

use slotwise_cluster::LinkId;
use slotwise_cluster::wire::Message;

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
    Packet(End, Rc<Message>),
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
    life: u32,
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
    /// By host and link, for the host's present life.
    directions: Vec<Vec<Option<Direction>>>,
    /// When, to whom, in which order, and where in `in_flight`.
    arrivals: BinaryHeap<Reverse<(u64, u32, u64, u32)>>,
    in_flight: Vec<Option<Delivery>>,
    vacant: Vec<u32>,
    posted: u64,
}

impl Network {
    pub fn is_open(&self, a: usize, b: usize) -> bool {
        !self.cuts.contains(&(a, b)) && !self.cuts.contains(&(b, a))
    }

    pub fn post(&mut self, at_ms: u64, delivery: Delivery) {
        let place = self.vacant.pop().unwrap_or_else(|| {
            self.in_flight.push(None);
            self.in_flight.len() as u32 - 1
        });
        self.posted += 1;
        self.arrivals.push(Reverse((at_ms, delivery.host() as u32, self.posted, place)));
        self.in_flight[place as usize] = Some(delivery);
    }

    pub fn next_arrival_ms(&self) -> Option<u64> {
        self.arrivals.peek().map(|Reverse((at_ms, ..))| *at_ms)
    }

    pub fn take_due(&mut self, now_ms: u64) -> Option<Delivery> {
        while self.next_arrival_ms()? <= now_ms {
            let Reverse((.., place)) = self.arrivals.pop()?;
            self.vacant.push(place);
            if let Some(delivery) = self.in_flight[place as usize].take() {
                return Some(delivery);
            }
        }
        None
    }

    fn direction(&mut self, from: End) -> Option<&mut Direction> {
        self.directions.get_mut(from.host)?.get_mut(from.link.0)?.as_mut().filter(|it| it.life == from.life)
    }

    pub fn join(&mut self, a: End, b: End) {
        for (from, to) in [(a, b), (b, a)] {
            self.directions.resize_with(self.directions.len().max(from.host + 1), Vec::new);
            let links = &mut self.directions[from.host];
            links.resize_with(links.len().max(from.link.0 + 1), || None);
            links[from.link.0] = Some(Direction { life: from.life, to, last_arrival_ms: 0, is_broken: false });
        }
    }

    pub fn send(&mut self, from: End, message: Rc<Message>, now_ms: u64, rng: &mut fastrand::Rng) {
        let Some(to) = self.direction(from).map(|direction| direction.to) else { return };
        let (is_cut, is_lost) = (self.cuts.contains(&(from.host, to.host)), rng.f64() < self.loss);
        let arrival_ms = now_ms + rng.u64(1..=self.max_delay_ms.max(1));
        let Some(direction) = self.direction(from) else { return };
        if is_cut {
            direction.is_broken = true;
        } else if direction.is_broken || is_lost {
            self.close(from, now_ms);
            self.post(now_ms + 1, Delivery::Closed(from));
        } else {
            let at_ms = direction.last_arrival_ms.max(arrival_ms);
            direction.last_arrival_ms = at_ms;
            self.post(at_ms, Delivery::Packet(to, message));
        }
    }

    /// Tells the other end, after whatever is on its way there.
    pub fn close(&mut self, end: End, now_ms: u64) {
        let Some(&mut Direction { to, last_arrival_ms, .. }) = self.direction(end) else { return };
        [end, to].into_iter().for_each(|end| self.directions[end.host][end.link.0] = None);
        if !self.cuts.contains(&(end.host, to.host)) {
            self.post(last_arrival_ms.max(now_ms + 1), Delivery::Closed(to));
        }
    }

    /// Loses the packets that are on their way across a cut.
    pub fn drop_in_flight(&mut self) {
        for place in 0..self.in_flight.len() {
            let Some(Delivery::Packet(to, _)) = self.in_flight[place] else { continue };
            let from = self.direction(to).map(|back| back.to).filter(|from| self.cuts.contains(&(from.host, to.host)));
            if let Some(direction) = from.and_then(|from| self.direction(from)) {
                direction.is_broken = true;
                self.in_flight[place] = None;
            }
        }
    }

    pub fn peer_of(&mut self, end: End) -> Option<usize> {
        self.direction(end).map(|direction| direction.to.host)
    }

    pub fn close_all_of(&mut self, host: usize, now_ms: u64) {
        let links = self.directions.get(host).into_iter().flatten().enumerate();
        let ends = links.filter_map(|(link, it)| Some(End { host, life: it.as_ref()?.life, link: LinkId(link) }));
        ends.collect::<Vec<_>>().into_iter().for_each(|end| self.close(end, now_ms));
    }
}
