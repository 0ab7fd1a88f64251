//! The bus thread: it moves packets between the sockets and the engine, and keeps the engine's time.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::time::{Duration, Instant};

use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};
use slotwise_cluster::{LinkId, Transmit};
use socket2::Socket;
use tracing::{debug, error, warn};

use super::Cluster;
use super::link::Link;
use super::names::Lookups;
use crate::net::Stream;
use crate::net::secret::{Secrets, Side};
use crate::node::Node;
use crate::tls::Role;

/// Every other token is a link's number.
const WAKER: Token = Token(usize::MAX);
const LISTENERS: Token = Token(usize::MAX - 1);

/// Room for the first heartbeat of a node in the largest cluster.
const MAX_STRANGER_BYTES: usize = 2 << 20;

/// A refused peer calls again ten times a second, so refusals are logged only this often.
const WARNING_INTERVAL: Duration = Duration::from_secs(10);

pub(super) struct Bus {
    node: &'static Node,
    cluster: &'static Cluster,
    poll: Poll,
    listeners: Vec<Socket>,
    /// Also set after a failure, such as running out of descriptors, since no further event would come.
    may_accept: bool,
    links: BTreeMap<LinkId, Link>,
    /// The links that may have something to read.
    ready: BTreeSet<LinkId>,
    scratch: Vec<u8>,
    warned_at: Option<Instant>,
    lookups: Lookups,
}

impl Bus {
    pub fn new(node: &'static Node, cluster: &'static Cluster, listeners: Vec<Socket>) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), WAKER)?;
        for listener in &listeners {
            poll.registry().register(&mut SourceFd(&listener.as_raw_fd()), LISTENERS, Interest::READABLE)?;
        }
        let (links, ready, scratch, warned_at, lookups) = Default::default();
        Ok((
            Self { node, cluster, poll, listeners, may_accept: true, links, ready, scratch, warned_at, lookups },
            waker,
        ))
    }

    pub fn run(mut self) {
        let mut events = Events::with_capacity(256);
        loop {
            let until_tick_ms = self.next_tick_ms().saturating_sub(self.cluster.clock.now_ms());
            let timeout = Duration::from_millis(if self.ready.is_empty() { until_tick_ms } else { 0 });
            match self.poll.poll(&mut events, Some(timeout)) {
                Err(cause) if cause.kind() != io::ErrorKind::Interrupted => {
                    error!("Cannot poll the cluster bus: {cause}")
                }
                _ => {}
            }
            for event in &events {
                match event.token() {
                    WAKER => {}
                    LISTENERS => self.may_accept = true,
                    Token(number) => _ = self.ready.insert(LinkId(number)),
                }
            }
            if self.may_accept {
                self.may_accept =
                    self.accept().inspect_err(|cause| debug!("Cannot accept a bus link: {cause}")).is_err();
            }
            for id in std::mem::take(&mut self.ready) {
                self.serve(id).unwrap_or_else(|cause| self.lose(id, &cause));
            }
            if self.cluster.clock.now_ms() >= self.next_tick_ms() {
                self.cluster.tick(self.node);
                self.lookups.start_if_due(self.cluster);
            }
            self.transmit();
        }
    }

    fn next_tick_ms(&self) -> u64 {
        self.cluster.state.lock().engine.next_tick_ms()
    }

    fn accept(&mut self) -> io::Result<()> {
        for index in 0..self.listeners.len() {
            loop {
                let stream = match Stream::accept(&self.listeners[index]) {
                    Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                    accepted => accepted?,
                };
                let ends = stream.ends();
                let Some((remote, local)) = ends.peer.zip(ends.local) else { continue };
                let id = self.cluster.drive(|engine| engine.handle_accepted(remote.ip(), local.ip()));
                self.add(id, stream, remote, Side::Callee).unwrap_or_else(|cause| self.lose(id, &cause));
            }
        }
        Ok(())
    }

    fn add(&mut self, id: LinkId, mut stream: Stream, remote: SocketAddr, side: Side) -> io::Result<()> {
        if self.cluster.ports.is_bus_tls {
            stream.secure(match side {
                Side::Caller => self.node.tls.session(Role::Caller(&remote.ip().to_string()))?,
                Side::Callee => self.node.tls.session(Role::BusPort)?,
            });
        }
        stream.set_nonblocking()?;
        stream.tune(0);
        let interest = Interest::READABLE | Interest::WRITABLE;
        self.poll.registry().register(&mut SourceFd(&stream.as_raw_fd()), Token(id.0), interest)?;
        self.links.insert(id, Link::new(stream, remote, side, Secrets::of(&self.node.settings())));
        Ok(())
    }

    fn serve(&mut self, id: LinkId) -> io::Result<()> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        if !link.is_established {
            if !link.establish(&mut self.scratch)? {
                return Ok(());
            }
            if matches!(link.side, Side::Caller) {
                self.cluster.drive(|engine| engine.handle_connected(id));
            }
        }
        if link.read(&mut self.scratch)? {
            self.ready.insert(id);
            let faults = *self.cluster.faults.lock();
            let mut has_dropped = false;
            self.cluster.drive(|engine| {
                link.take_packets(|packet| match faults.dropped.kind_if_matched(packet) {
                    Some(kind) => {
                        has_dropped = true;
                        engine.count_dropped(kind);
                    }
                    None => engine.handle_packet(id, packet),
                })
            })?;
            if has_dropped && faults.closes_on_drop {
                return Err(io::Error::other("DEBUG has dropped a packet"));
            }
        }
        if link.pending_bytes() > MAX_STRANGER_BYTES && !self.cluster.inspect(|engine| engine.is_member_link(id)) {
            return Err(io::Error::other("a stranger is sending a long packet"));
        }
        link.flush()
    }

    fn lose(&mut self, id: LinkId, cause: &io::Error) {
        let is_refusal = matches!(cause.kind(), io::ErrorKind::InvalidData | io::ErrorKind::PermissionDenied);
        match self.links.remove(&id) {
            Some(link) if is_refusal && self.warned_at.is_none_or(|at| at.elapsed() >= WARNING_INTERVAL) => {
                warn!("Closing the bus link with {}: {cause}", link.remote);
                self.warned_at = Some(Instant::now());
            }
            _ => debug!("Bus link {} is closed: {cause}", id.0),
        }
        self.cluster.drive(|engine| match cause.kind() {
            io::ErrorKind::ConnectionRefused => engine.handle_refused(id),
            _ => engine.handle_closed(id),
        });
    }

    fn transmit(&mut self) {
        let mut state = self.cluster.state.lock();
        let released_revision = state.revisions.released(state.is_best_effort);
        let limit_bytes = state.backlog_limit_bytes;
        let transmits = state.outbox.take_ready(released_revision);
        drop(state);
        let mut written = BTreeSet::new();
        for transmit in transmits {
            match transmit {
                Transmit::Connect(id, _) if self.cluster.faults.lock().never_connects => {
                    self.lose(id, &io::Error::other("DEBUG has disabled connecting"));
                }
                Transmit::Connect(id, address) => {
                    let started = Stream::start_connecting(address)
                        .and_then(|stream| self.add(id, stream, address, Side::Caller));
                    started.unwrap_or_else(|cause| self.lose(id, &cause));
                }
                Transmit::Send(id, packet) => {
                    self.links.entry(id).and_modify(|link| link.queue(packet));
                    written.insert(id);
                }
                Transmit::Close(id) => drop(self.links.remove(&id)),
            }
        }
        written.into_iter().for_each(|id| self.flush(id, limit_bytes).unwrap_or_else(|cause| self.lose(id, &cause)));
        let backlogs =
            self.links.iter().map(|(id, link)| (*id, link.backlog_bytes)).filter(|(_, bytes)| *bytes > 0).collect();
        self.cluster.state.lock().backlogs.bytes = backlogs;
    }

    fn flush(&mut self, id: LinkId, limit_bytes: usize) -> io::Result<()> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        link.flush()?;
        if link.backlog_bytes > limit_bytes {
            warn!("Closing a bus link with {} bytes waiting, more than cluster-link-sendbuf-limit", link.backlog_bytes);
            self.cluster.state.lock().backlogs.overflows += 1;
            return Err(io::ErrorKind::QuotaExceeded.into());
        }
        Ok(())
    }
}
