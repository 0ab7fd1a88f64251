//! One of the proxy's threads. A turn takes the nodes' answers, serves every client that is ready, and then writes to
//! each link once.

use std::collections::BTreeSet;
use std::io;
use std::os::fd::AsRawFd;
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashMap;
use mio::unix::SourceFd;
use mio::{Events, Interest, Poll, Token, Waker};

use super::caller::Caller;
use super::slot_map::SlotMap;
use super::upstream::{Links, Outcome, Report};
use super::{Hub, Shared};
use crate::client::Mailbox;
use crate::dispatch::Executor;
use crate::net::{self, Fate, Listener, Readiness};

const MAIL: Token = Token(usize::MAX);
const LISTENER: Token = Token(usize::MAX - 1);

const READ_BYTES: usize = 64 * 1024;

/// How old the slot map may be. A node that has handed over stays for longer than this to redirect.
const MAP_INTERVAL: Duration = Duration::from_millis(100);
const TIDY_INTERVAL: Duration = Duration::from_secs(1);

pub struct EventLoop {
    shared: &'static Shared,
    poll: Poll,
    mailbox: Arc<Mailbox>,
    listeners: Vec<Listener>,
    accepted: usize,
    links: Option<Links>,
    callers: Callers,
    timers: BTreeSet<(Instant, usize)>,
    map_at: Instant,
    tidy_at: Instant,
}

#[derive(Default)]
struct Callers {
    /// By their tokens in the poller, which are even and never used again.
    all: HashMap<usize, Box<Caller>>,
    last_number: usize,
    ready: Vec<usize>,
}

impl Callers {
    fn schedule(&mut self, number: usize) {
        if self.all.get_mut(&number).is_some_and(|caller| !std::mem::replace(&mut caller.is_scheduled, true)) {
            self.ready.push(number);
        }
    }

    fn recorder(&mut self) -> impl Report {
        |number: usize, part: usize, outcome: Outcome<'_>| {
            let Some(caller) = self.all.get_mut(&number) else { return };
            caller.conversation.batch.record(part, outcome);
            if caller.conversation.batch.in_flight == 0 {
                self.schedule(number);
            }
        }
    }
}

impl EventLoop {
    pub fn new(shared: &'static Shared, listeners: Vec<Listener>) -> io::Result<Self> {
        let poll = Poll::new()?;
        for listener in &listeners {
            poll.registry().register(&mut SourceFd(&listener.socket.as_raw_fd()), LISTENER, Interest::READABLE)?;
        }
        Ok(Self {
            shared,
            mailbox: Arc::new(Mailbox::new(Waker::new(poll.registry(), MAIL)?)),
            links: Some(Links::new(shared, poll.registry().try_clone()?)),
            poll,
            listeners,
            accepted: 0,
            callers: Callers::default(),
            timers: BTreeSet::new(),
            map_at: Instant::now(),
            tidy_at: Instant::now(),
        })
    }

    pub fn mailbox(&self) -> Arc<Mailbox> {
        Arc::clone(&self.mailbox)
    }

    pub fn run(mut self) {
        let Some(links) = self.links.take() else { return };
        let mut hub =
            Hub { shared: self.shared, executor: Executor::new(self.shared.node), map: SlotMap::new(), links };
        let (mut events, mut scratch, mut ready) = (Events::with_capacity(1024), vec![0; READ_BYTES], Vec::new());
        loop {
            let timeout = self.timeout(&hub);
            match self.poll.poll(&mut events, Some(timeout)) {
                Err(cause) if cause.kind() != io::ErrorKind::Interrupted => panic!("cannot poll: {cause}"),
                _ => events.iter().for_each(|event| self.handle(&mut hub, event, &mut scratch)),
            }
            hub.executor.refresh();
            self.keep_time(&mut hub);
            std::mem::swap(&mut ready, &mut self.callers.ready);
            ready.drain(..).for_each(|number| self.serve(&mut hub, number, &mut scratch));
            hub.links.flush(&mut scratch, &mut self.callers.recorder());
        }
    }

    fn timeout(&self, hub: &Hub) -> Duration {
        if !self.callers.ready.is_empty() {
            return Duration::ZERO;
        }
        let tick_at = if hub.links.is_empty() { self.tidy_at } else { self.map_at };
        self.timers.first().map_or(tick_at, |(due, _)| tick_at.min(*due)).saturating_duration_since(Instant::now())
    }

    fn handle(&mut self, hub: &mut Hub, event: &mio::event::Event, scratch: &mut [u8]) {
        let has_ended = event.is_read_closed() || event.is_error();
        let readiness = Readiness { is_readable: event.is_readable(), has_ended };
        match event.token() {
            MAIL => self.read_mail(hub),
            LISTENER => self.accept(),
            Token(link) if link % 2 == 1 => hub.links.serve(link, readiness, scratch, &mut self.callers.recorder()),
            Token(number) => {
                self.callers.all.get_mut(&number).into_iter().for_each(|caller| caller.connection.notice(readiness));
                self.callers.schedule(number);
            }
        }
    }

    fn keep_time(&mut self, hub: &mut Hub) {
        let now = Instant::now();
        while let Some(&(_, number)) = self.timers.first().filter(|(due, _)| *due <= now) {
            self.timers.pop_first();
            self.callers.schedule(number);
        }
        if now >= self.map_at {
            self.map_at = now + MAP_INTERVAL;
            hub.map.refresh(self.shared, now);
            hub.links.tidy(&hub.map, now, &mut self.callers.recorder());
        }
        if now >= self.tidy_at {
            self.tidy_at = now + TIDY_INTERVAL;
            // An accept that failed for lack of descriptors raises no new event.
            self.accept();
            self.callers.all.values_mut().for_each(|caller| caller.tidy(hub));
        }
    }

    fn serve(&mut self, hub: &mut Hub, number: usize, scratch: &mut [u8]) {
        let Some(caller) = self.callers.all.get_mut(&number) else { return };
        caller.is_scheduled = false;
        let fate = caller.serve(hub, scratch);
        self.timers.extend(caller.wake_at().map(|due| (due, number)));
        match fate {
            Fate::Idle => {}
            Fate::Busy => self.callers.schedule(number),
            Fate::Leaving => self.callers.all.remove(&number).into_iter().for_each(|caller| {
                let _ = self.poll.registry().deregister(&mut SourceFd(&caller.connection.as_raw_fd()));
                caller.leave(hub);
            }),
        }
    }

    fn accept(&mut self) {
        let mailboxes = self.shared.mailboxes.get().expect("they are set before any loop runs");
        net::accept_all(self.shared.node, &self.listeners, mailboxes, &mut self.accepted);
    }

    fn read_mail(&mut self, hub: &mut Hub) {
        let mail = self.mailbox.take();
        // A client may have come because it has seen the cluster change.
        if !mail.accepted.is_empty() {
            hub.map.refresh(self.shared, Instant::now());
        }
        for stream in mail.accepted {
            self.callers.last_number += 2;
            let number = self.callers.last_number;
            if let Some(connection) = net::admit(self.shared.node, stream, self.poll.registry(), self.mailbox(), number)
            {
                let caller = Caller::new(number, connection, self.shared.node.settings().proxy_cross_slot);
                self.callers.all.insert(number, Box::new(caller));
            }
        }
        mail.woken.into_iter().for_each(|number| self.callers.schedule(number));
    }
}
