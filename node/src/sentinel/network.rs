//! The thread that serves all outgoing links and gives the engine its ticks.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use slotwise_sentinel::{LinkId, TICK_MS, Transmit};
use tracing::{debug, error, warn};

use super::link::{Link, News};
use super::{Sentinel, resolve};
use crate::node::Node;
use crate::process::spawn;

const WAKER: Token = Token(usize::MAX);
const READ_BYTES: usize = 64 * 1024;

/// A link that fails for a reason other than the network is logged this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(60);

pub(super) struct Network {
    orders: Sender<Vec<Transmit>>,
    waker: Waker,
}

pub(super) struct Worker {
    node: &'static Node,
    sentinel: &'static Sentinel,
    orders: Receiver<Vec<Transmit>>,
    poll: Poll,
    links: BTreeMap<LinkId, Link>,
    /// The links that may have something to read or write.
    ready: BTreeSet<LinkId>,
    news: Vec<(LinkId, News)>,
    warned_at: Option<Instant>,
}

impl Network {
    pub fn new(node: &'static Node, sentinel: &'static Sentinel) -> io::Result<(Self, Worker)> {
        let (poll, (sender, orders)) = (Poll::new()?, mpsc::channel());
        let network = Self { orders: sender, waker: Waker::new(poll.registry(), WAKER)? };
        let (links, ready, news, warned_at) = Default::default();
        Ok((network, Worker { node, sentinel, orders, poll, links, ready, news, warned_at }))
    }

    pub fn transmit(&self, transmits: Vec<Transmit>) {
        if !transmits.is_empty()
            && self.orders.send(transmits).is_ok()
            && let Err(cause) = self.waker.wake()
        {
            error!("Cannot wake the Sentinel's links: {cause}");
        }
    }
}

impl Worker {
    pub fn run(mut self) {
        let (mut events, mut scratch, mut tick_at) = (Events::with_capacity(256), vec![0; READ_BYTES], Instant::now());
        loop {
            let wait = if self.ready.is_empty() { tick_at.duration_since(Instant::now()) } else { Duration::ZERO };
            if let Err(cause) = self.poll.poll(&mut events, Some(wait)) {
                debug!("Polling the Sentinel's links: {cause}");
            }
            self.ready.extend(events.iter().map(|event| LinkId(event.token().0)));
            while let Ok(transmits) = self.orders.try_recv() {
                transmits.into_iter().for_each(|transmit| self.obey(transmit));
            }
            std::mem::take(&mut self.ready).into_iter().for_each(|id| self.advance(id, &mut scratch));
            let is_tick = Instant::now() >= tick_at;
            if is_tick {
                tick_at = Instant::now() + Duration::from_millis(TICK_MS);
                let overdue = self.links.extract_if(.., |_, link| link.is_overdue());
                self.news.extend(overdue.map(|(id, _)| (id, News::Closed)));
                self.sentinel.tend_scripts(self.node);
            }
            if is_tick || !self.news.is_empty() {
                self.tell_engine(is_tick);
            }
        }
    }

    fn tell_engine(&mut self, is_tick: bool) {
        self.sentinel.act(|engine| {
            for (link, news) in self.news.drain(..) {
                match news {
                    News::Connected(local_ip) => engine.handle_connected(link, local_ip),
                    News::Answered(answer) => engine.handle_answer(link, answer),
                    News::Closed => engine.handle_closed(link),
                }
            }
            if is_tick {
                engine.handle_tick();
            }
        });
    }

    fn obey(&mut self, transmit: Transmit) {
        match transmit {
            Transmit::Resolve(host) => self.look_up(host),
            Transmit::Connect { link, target, host } => {
                if let Err(cause) = self.connect(link, target, &host) {
                    self.fail(link, target, &cause);
                }
            }
            Transmit::Send(id, words) => {
                self.links.get_mut(&id).into_iter().for_each(|link| link.queue(&words));
                self.ready.insert(id);
            }
            Transmit::Close(id) => drop(self.links.remove(&id)),
        }
    }

    fn look_up(&self, host: String) {
        let (sentinel, name) = (self.sentinel, host.clone());
        let look_up = move || {
            let ip = resolve(&name);
            sentinel.act(|engine| engine.handle_resolved(&name, ip));
        };
        if spawn("resolver", look_up).is_err() {
            sentinel.act(|engine| engine.handle_resolved(&host, None));
        }
    }

    fn connect(&mut self, id: LinkId, target: SocketAddr, host: &str) -> io::Result<()> {
        let (link, interest) = (Link::open(self.node, target, host)?, Interest::READABLE | Interest::WRITABLE);
        self.poll.registry().register(&mut SourceFd(&link.stream.as_raw_fd()), Token(id.0), interest)?;
        self.links.insert(id, link);
        Ok(())
    }

    fn advance(&mut self, id: LinkId, scratch: &mut [u8]) {
        let Some(link) = self.links.get_mut(&id) else { return };
        let target = link.target;
        match link.advance(scratch, |news| self.news.push((id, news))) {
            Ok(may_have_more) => self.ready.extend(may_have_more.then_some(id)),
            Err(cause) => self.fail(id, target, &cause),
        }
    }

    fn fail(&mut self, id: LinkId, target: SocketAddr, cause: &io::Error) {
        // Events report a member that is gone, but cannot say that its certificate or its protocol is wrong.
        if cause.kind() == io::ErrorKind::InvalidData && self.warned_at.is_none_or(|at| at.elapsed() > WARNING_INTERVAL)
        {
            self.warned_at = Some(Instant::now());
            warn!("The link to {target} is closed: {cause}");
        } else {
            debug!("The link to {target} is closed: {cause}");
        }
        self.links.remove(&id);
        self.news.push((id, News::Closed));
    }
}
