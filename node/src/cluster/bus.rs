//! The bus thread: it moves packets between the sockets and the engine, and keeps the engine's time.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token, Waker};
use slotwise_cluster::{LinkId, Transmit};
use socket2::Socket;
use tracing::{debug, error, warn};

use super::Cluster;
use super::link::Link;

/// Every other token is a link's number.
const WAKER: Token = Token(usize::MAX);
const LISTENERS: Token = Token(usize::MAX - 1);

/// Room for the first heartbeat of a node in the largest cluster.
const MAX_STRANGER_BYTES: usize = 2 << 20;

pub(super) struct Bus {
    cluster: &'static Cluster,
    poll: Poll,
    listeners: Vec<TcpListener>,
    /// Also set after a failure, such as running out of descriptors, since no further event would come.
    may_accept: bool,
    links: BTreeMap<LinkId, Link>,
    /// The links that may have something to read.
    ready: BTreeSet<LinkId>,
    scratch: Vec<u8>,
}

impl Bus {
    pub fn new(cluster: &'static Cluster, sockets: Vec<Socket>) -> io::Result<(Self, Waker)> {
        let poll = Poll::new()?;
        let waker = Waker::new(poll.registry(), WAKER)?;
        let mut listeners: Vec<_> = sockets.into_iter().map(|socket| TcpListener::from_std(socket.into())).collect();
        listeners
            .iter_mut()
            .try_for_each(|listener| poll.registry().register(listener, LISTENERS, Interest::READABLE))?;
        let (links, ready, scratch) = Default::default();
        Ok((Self { cluster, poll, listeners, may_accept: true, links, ready, scratch }, waker))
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
                self.cluster.drive(|engine| engine.tick());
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
                let (stream, remote) = match self.listeners[index].accept() {
                    Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                    accepted => accepted?,
                };
                let local = stream.set_nodelay(true).and_then(|()| stream.local_addr())?;
                let id = self
                    .cluster
                    .drive(|engine| engine.handle_accepted(remote.ip().to_canonical(), local.ip().to_canonical()));
                self.add(id, stream, false).unwrap_or_else(|cause| self.lose(id, &cause));
            }
        }
        Ok(())
    }

    fn add(&mut self, id: LinkId, mut stream: TcpStream, is_connecting: bool) -> io::Result<()> {
        self.poll.registry().register(&mut stream, Token(id.0), Interest::READABLE | Interest::WRITABLE)?;
        self.links.insert(id, Link::new(stream, is_connecting));
        Ok(())
    }

    fn serve(&mut self, id: LinkId) -> io::Result<()> {
        let Some(link) = self.links.get_mut(&id) else { return Ok(()) };
        if link.is_connecting {
            if !link.finish_connecting()? {
                return Ok(());
            }
            self.cluster.drive(|engine| engine.handle_connected(id));
        }
        if link.read(&mut self.scratch)? {
            self.ready.insert(id);
            let framed = self.cluster.drive(|engine| link.take_packets(|packet| engine.handle_packet(id, packet)));
            framed
                .inspect_err(|cause| warn!("Closing a bus link over a bad packet: {cause}"))
                .map_err(io::Error::other)?;
        }
        if link.pending_bytes() > MAX_STRANGER_BYTES && !self.cluster.inspect(|engine| engine.is_member_link(id)) {
            return Err(io::Error::other("a stranger is sending a long packet"));
        }
        link.flush()
    }

    fn lose(&mut self, id: LinkId, cause: &io::Error) {
        debug!("Bus link {} is closed: {cause}", id.0);
        self.links.remove(&id);
        self.cluster.drive(|engine| engine.handle_closed(id));
    }

    fn transmit(&mut self) {
        let mut state = self.cluster.state.lock();
        let (saved_revision, limit_bytes) = (state.revisions.saved, state.backlog_limit_bytes);
        let transmits = state.outbox.take_ready(saved_revision);
        drop(state);
        let mut written = BTreeSet::new();
        for transmit in transmits {
            match transmit {
                Transmit::Connect(id, address) => {
                    let started = TcpStream::connect(address).and_then(|stream| self.add(id, stream, true));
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
