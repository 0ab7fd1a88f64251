//! One thread's connections. A turn reads and runs for all that are ready, passes the log on, and then replies.

use std::cell::{Cell, RefCell};
use std::collections::{BTreeSet, VecDeque};
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use arrayvec::ArrayVec;
use mio::unix::SourceFd;
use mio::{Events, Poll, Token, Waker};
use slab::Slab;
use slotwise_resp::Reply;

use super::connection::{Connection, Fate, Readiness};
use super::listener::Listener;
use super::{Stream, accept_all, admit};
use crate::client::Mailbox;
use crate::dispatch::Executor;
use crate::node::Node;

const MAIL: Token = Token(usize::MAX);
const LISTENER: Token = Token(usize::MAX - 1);

/// How much one connection may have read per turn before the others get theirs.
const READ_BYTES: usize = 64 * 1024;

/// How many connections' keys are fetched together: about as many cache misses as a core keeps in flight.
const GROUP_CONNECTIONS: usize = 16;

/// How often idle connections are timed out and their buffers shrunk.
const TIDY_INTERVAL: Duration = Duration::from_secs(1);

pub(super) struct EventLoop {
    node: &'static Node,
    poll: Poll,
    mailbox: Arc<Mailbox>,
    accepted: usize,
    seats: Slab<Seat>,
    /// Connections to serve.
    ready: VecDeque<usize>,
    /// Connections that have been served, and have yet to be replied to.
    served: Vec<usize>,
    /// Connections that are postponed or suspended, by when to look at them again.
    waiting: BTreeSet<(Instant, usize)>,
    /// Always empty. Connections with long replies take turns with its buffer.
    spare: Reply,
    tidy_at: Instant,
}

struct Seat {
    /// Taken out while it is being served, so that the rest of the loop can go on under a busy script.
    connection: Option<Box<Connection>>,
    readiness: Readiness,
    is_scheduled: bool,
}

/// What a turn has to itself.
struct Turn {
    executor: Executor,
    events: Events,
    scratch: Box<[u8]>,
}

thread_local! {
    static THIS_LOOP: Cell<Option<&'static RefCell<EventLoop>>> = const { Cell::new(None) };
    static NESTED_TURN: RefCell<Option<Turn>> = const { RefCell::new(None) };
}

/// Gives this thread's other connections a turn from inside a command, which has set [`Node::busy`].
pub fn serve_others() {
    if let Some(event_loop) = THIS_LOOP.get() {
        let node = event_loop.borrow().node;
        NESTED_TURN.with_borrow_mut(|turn| turn.get_or_insert_with(|| Turn::new(node)).take(event_loop, false));
    }
}

impl Turn {
    fn new(node: &'static Node) -> Self {
        Self { executor: Executor::new(node), events: Events::with_capacity(1024), scratch: vec![0; READ_BYTES].into() }
    }

    fn take(&mut self, event_loop: &RefCell<EventLoop>, may_sleep: bool) {
        let ready = event_loop.borrow_mut().gather(self, may_sleep);
        for served in 0..ready {
            if served % GROUP_CONNECTIONS == 0 && ready - served > 1 {
                event_loop.borrow_mut().read_ahead(self, GROUP_CONNECTIONS.min(ready - served));
            }
            let Some((token, mut connection)) = event_loop.borrow_mut().take_ready() else { break };
            connection.receive(&mut self.executor, &mut self.scratch);
            let (mut event_loop, has_long_replies) = (event_loop.borrow_mut(), connection.note_long_replies());
            event_loop.seats[token].connection = Some(connection);
            event_loop.served.push(token);
            if has_long_replies {
                event_loop.reply(&self.executor);
            }
        }
        event_loop.borrow_mut().reply(&self.executor);
    }
}

impl EventLoop {
    pub fn new(node: &'static Node, listeners: Vec<Listener>) -> io::Result<Self> {
        let poll = Poll::new()?;
        if !listeners.is_empty() {
            node.listeners.start(listeners, poll.registry().try_clone()?, LISTENER)?;
        }
        Ok(Self {
            node,
            mailbox: Arc::new(Mailbox::new(Waker::new(poll.registry(), MAIL)?)),
            poll,
            accepted: 0,
            seats: Slab::new(),
            ready: VecDeque::new(),
            served: Vec::new(),
            waiting: BTreeSet::new(),
            spare: Reply::default(),
            tidy_at: Instant::now(),
        })
    }

    pub fn mailbox(&self) -> Arc<Mailbox> {
        Arc::clone(&self.mailbox)
    }

    pub fn run(self) -> ! {
        let mut turn = Turn::new(self.node);
        let event_loop = &*Box::leak(Box::new(RefCell::new(self)));
        THIS_LOOP.set(Some(event_loop));
        loop {
            turn.take(event_loop, true);
        }
    }

    /// Waits for something to do, and returns how many connections are ready.
    fn gather(&mut self, turn: &mut Turn, may_sleep: bool) -> usize {
        let now = Instant::now();
        if now >= self.tidy_at {
            self.tidy(&mut turn.executor);
            self.tidy_at = now + TIDY_INTERVAL;
        }
        self.wake_due(now);
        let wake_at = self.waiting.first().map_or(self.tidy_at, |(due, _)| self.tidy_at.min(*due));
        let timeout = if may_sleep && self.ready.is_empty() { wake_at - now } else { Duration::ZERO };
        match self.poll.poll(&mut turn.events, Some(timeout)) {
            Err(cause) if cause.kind() != io::ErrorKind::Interrupted => panic!("cannot poll: {cause}"),
            _ => turn.events.iter().for_each(|event| self.handle(event)),
        }
        self.ready.len()
    }

    fn handle(&mut self, event: &mio::event::Event) {
        match event.token() {
            MAIL => self.read_mail(),
            LISTENER => self.accept(),
            Token(token) => {
                if let Some(Seat { readiness, .. }) = self.seats.get_mut(token) {
                    readiness.is_readable |= event.is_readable();
                    readiness.has_ended |= event.is_read_closed() || event.is_error();
                    self.schedule(token);
                }
            }
        }
    }

    fn schedule(&mut self, token: usize) {
        if self.seats.get_mut(token).is_some_and(|seat| !std::mem::replace(&mut seat.is_scheduled, true)) {
            self.ready.push_back(token);
        }
    }

    fn wake_due(&mut self, now: Instant) {
        while let Some(&(_, token)) = self.waiting.first().filter(|(due, _)| *due <= now) {
            self.waiting.pop_first();
            self.schedule(token);
        }
    }

    /// Clients without a pipeline bring one key each, so the cache misses can only overlap across clients. They stay in
    /// their seats, for a script that turns busy to find them there.
    fn read_ahead(&mut self, turn: &mut Turn, count: usize) {
        turn.executor.refresh();
        for &token in self.ready.iter().take(count) {
            if let Seat { connection: Some(connection), readiness, .. } = &mut self.seats[token] {
                connection.notice(std::mem::take(readiness));
                connection.read_ahead(&turn.executor, &mut turn.scratch);
            }
        }
        let mut arguments = Vec::new();
        let connections = self.ready.iter().take(count).filter_map(|token| self.seats[*token].connection.as_ref());
        let keys: ArrayVec<_, GROUP_CONNECTIONS> =
            connections.filter_map(|connection| connection.next_key(&mut arguments)).collect();
        self.node.keyspace.prefetch_all(keys.iter().copied());
    }

    fn take_ready(&mut self) -> Option<(usize, Box<Connection>)> {
        let token = self.ready.pop_front()?;
        let seat = &mut self.seats[token];
        let mut connection = seat.connection.take()?;
        connection.notice(std::mem::take(&mut seat.readiness));
        connection.borrow_buffer(&mut self.spare);
        if let Some(due) = connection.wake_at {
            self.waiting.remove(&(due, token));
        }
        Some((token, connection))
    }

    fn reply(&mut self, executor: &Executor) {
        self.node.probe_replicas();
        self.node.log.flush();
        let mut served = std::mem::take(&mut self.served);
        for token in served.drain(..) {
            let seat = &mut self.seats[token];
            let Some(connection) = &mut seat.connection else { continue };
            seat.is_scheduled = false;
            connection.notice(std::mem::take(&mut seat.readiness));
            let fate = connection.send(executor);
            connection.return_buffer(&mut self.spare);
            if let (Fate::Idle | Fate::Busy, Some(due)) = (&fate, connection.wake_at) {
                self.waiting.insert((due, token));
            }
            match fate {
                Fate::Idle => {}
                Fate::Busy => self.schedule(token),
                Fate::Leaving => self.seats.remove(token).connection.into_iter().for_each(|connection| {
                    let _ = self.poll.registry().deregister(&mut SourceFd(&connection.as_raw_fd()));
                    connection.leave();
                }),
            }
        }
        self.served = served;
    }

    fn read_mail(&mut self) {
        let mail = self.mailbox.take();
        mail.accepted.into_iter().for_each(|stream| self.adopt(stream));
        mail.woken.into_iter().for_each(|token| self.schedule(token));
        if mail.wakes_waiting {
            std::mem::take(&mut self.waiting).into_iter().for_each(|(_, token)| self.schedule(token));
        }
    }

    fn accept(&mut self) {
        let mailboxes = self.node.clients.mailboxes.get().expect("they are set before any loop runs");
        accept_all(self.node, &self.node.listeners.open.lock(), mailboxes, &mut self.accepted);
    }

    fn adopt(&mut self, stream: Stream) {
        let token = self.seats.vacant_key();
        let Some(connection) = admit(self.node, stream, self.poll.registry(), self.mailbox(), token) else { return };
        let connection = Some(Box::new(connection));
        self.seats.insert(Seat { connection, readiness: Readiness::default(), is_scheduled: false });
    }

    fn tidy(&mut self, executor: &mut Executor) {
        executor.refresh();
        self.spare.shrink_to(0);
        // An accept that failed for lack of descriptors raises no new event.
        self.accept();
        self.seats
            .iter_mut()
            .filter_map(|(_, seat)| seat.connection.as_mut())
            .for_each(|connection| connection.tidy(executor));
    }
}
