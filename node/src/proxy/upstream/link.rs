//! One connection to a node, and whose answers it is waiting for.

use std::collections::VecDeque;
use std::io::{self, Read, Write};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::time::{Duration, Instant};

use foldhash::HashSet;
use slotwise_resp::encode_request;

use super::outcome::error_text;
use super::{Obstacle, Outcome, Purpose, unserved};
use crate::access::User;
use crate::net::{Readiness, Stream};
use crate::proxy::Shared;
use crate::proxy::frame::Framer;
use crate::proxy::scripts::{Digest, MAX_SCRIPTS, Scripts};
use crate::tls::Role;

/// An empty buffer larger than this is given back.
const KEPT_BUFFER_BYTES: usize = 4 << 20;

pub struct Ticket {
    pub caller: usize,
    pub part: usize,
    pub frees_link: bool,
}

struct Expected {
    /// `None` for what the proxy has asked by itself.
    ticket: Option<Ticket>,
    leading: usize,
    /// Where its request ends, among all the bytes of this link.
    end: u64,
}

pub struct Link {
    pub purpose: Purpose,
    _user: Arc<User>,
    stream: Stream,
    pub opened_at: Instant,
    /// The greeting's length, and the replies that it has yet to get. Nothing follows it until it has succeeded, since
    /// that would run as another user or in another database.
    greeting: (usize, usize),
    output: Vec<u8>,
    /// How much of `output` has been written, and how much came before it.
    written: usize,
    dropped: u64,
    pub is_dirty: bool,
    input: Vec<u8>,
    framer: Framer,
    expected: VecDeque<Expected>,
    /// The first error among the replies that lead up to an `EXEC`'s.
    queueing_error: Option<Vec<u8>>,
    scripts: HashSet<Digest>,
    idle_since: Option<Instant>,
}

impl Link {
    pub fn open(shared: &Shared, purpose: Purpose, user: &Arc<User>) -> io::Result<Self> {
        let (mut stream, settings) = (Stream::start_connecting(purpose.address)?, shared.node.settings());
        if settings.tls_cluster {
            stream.secure(shared.node.tls.session(Role::Caller(&purpose.address.ip().to_string()))?);
        }
        stream.set_nonblocking()?;
        stream.tune(settings.tcp_keepalive);
        let (mut output, password) = (Vec::new(), shared.passwords.pick(shared.node, user));
        let version: &[u8] = if purpose.is_resp3 { b"3" } else { b"2" };
        let hello: [&[u8]; _] =
            [b"HELLO", version, b"AUTH", user.name.as_bytes(), &password, b"SETNAME", b"proxy", b"PROXIED"];
        encode_request(&mut output, &hello);
        if purpose.db != 0 {
            encode_request(&mut output, &["SELECT", &purpose.db.to_string()]);
        }
        Ok(Self {
            purpose,
            _user: Arc::clone(user),
            stream,
            opened_at: Instant::now(),
            greeting: (output.len(), 1 + usize::from(purpose.db != 0)),
            output,
            written: 0,
            dropped: 0,
            is_dirty: false,
            input: Vec::new(),
            framer: Framer::default(),
            expected: VecDeque::new(),
            queueing_error: None,
            scripts: HashSet::default(),
            idle_since: None,
        })
    }

    pub fn is_greeting(&self) -> bool {
        self.greeting.1 > 0
    }

    pub fn backlog_bytes(&self) -> usize {
        self.output.len() - self.written
    }

    pub fn idle_for(&mut self, now: Instant) -> Duration {
        if self.expected.is_empty() { now - *self.idle_since.get_or_insert(now) } else { Duration::ZERO }
    }

    #[inline]
    pub fn push(&mut self, request: &[u8], ticket: Option<Ticket>, leading: usize) {
        self.output.extend_from_slice(request);
        self.expected.push_back(Expected { ticket, leading, end: self.dropped + self.output.len() as u64 });
        self.idle_since = None;
    }

    /// Sends a command whose reply nobody gets.
    pub fn push_aside(&mut self, args: &[&[u8]]) {
        encode_request(&mut self.output, args);
        self.push(&[], None, 0);
    }

    /// Has the node load a script, unless this link has done so.
    pub fn provide(&mut self, scripts: &Scripts, digest: &Digest) {
        if !self.scripts.contains(digest)
            && let Some(source) = scripts.source(digest)
        {
            if self.scripts.len() >= MAX_SCRIPTS {
                self.scripts.clear();
            }
            self.scripts.insert(*digest);
            self.push_aside(&[b"SCRIPT", b"LOAD", &source]);
        }
    }

    pub fn transmit(&mut self) -> Result<(), Obstacle> {
        let end = if self.is_greeting() { self.greeting.0 } else { self.output.len() };
        while self.written < end {
            match self.stream.write(&self.output[self.written..end]) {
                Ok(length) => self.written += length,
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(Obstacle::Unserved(cause.to_string())),
            }
        }
        match self.stream.flush() {
            Err(cause) if cause.kind() != io::ErrorKind::WouldBlock => {
                return Err(Obstacle::Unserved(cause.to_string()));
            }
            _ => {}
        }
        // Moving the rest down only once half is written keeps a huge request linear.
        if !self.is_greeting() && self.written * 2 >= self.output.len() {
            self.output.drain(..self.written);
            self.dropped += std::mem::take(&mut self.written) as u64;
            give_back(&mut self.output);
        }
        Ok(())
    }

    pub fn receive(
        &mut self,
        readiness: Readiness,
        scratch: &mut [u8],
        mut report: impl FnMut(&Ticket, Outcome<'_>),
    ) -> Result<(), Obstacle> {
        let mut is_readable = readiness.is_readable || readiness.has_ended;
        while is_readable {
            let length = match self.stream.read(scratch) {
                Ok(0) => return Err(unserved("its node has closed the link")),
                Ok(length) => length,
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => continue,
                Err(cause) => return Err(Obstacle::Unserved(cause.to_string())),
            };
            // A short read has drained the socket, and what comes later raises a new event.
            is_readable = length == scratch.len() || readiness.has_ended;
            if self.input.is_empty() {
                let consumed = self.take_replies(&scratch[..length], &mut report)?;
                self.input.extend_from_slice(&scratch[consumed..length]);
            } else {
                let mut input = std::mem::take(&mut self.input);
                input.extend_from_slice(&scratch[..length]);
                let consumed = self.take_replies(&input, &mut report)?;
                input.drain(..consumed);
                give_back(&mut input);
                self.input = input;
            }
        }
        Ok(())
    }

    /// Returns how much of the input is done with.
    fn take_replies(&mut self, input: &[u8], report: &mut impl FnMut(&Ticket, Outcome<'_>)) -> Result<usize, Obstacle> {
        let (mut consumed, garbled) = (0, || unserved("its node does not speak the protocol"));
        while let Some(length) = self.framer.measure(&input[consumed..]).map_err(|_| garbled())? {
            let reply = &input[consumed..consumed + length];
            consumed += length;
            if self.is_greeting() {
                if reply[0] == b'-' {
                    return Err(Obstacle::Login(error_text(reply).unwrap_or_default().into()));
                }
                self.greeting.1 -= 1;
                continue;
            }
            let expected = self.expected.front_mut().ok_or_else(garbled)?;
            if expected.leading > 0 {
                expected.leading -= 1;
                if reply[0] == b'-' {
                    self.queueing_error.get_or_insert_with(|| reply.to_vec());
                }
                continue;
            }
            let (ticket, queueing_error) = (expected.ticket.take(), self.queueing_error.take());
            self.expected.pop_front();
            match ticket {
                ticket if reply[0] == b'-' => self.take_error(ticket, reply, queueing_error, report),
                Some(ticket) => report(&ticket, Outcome::Answered(reply)),
                None => {}
            }
        }
        Ok(consumed)
    }

    #[cold]
    fn take_error(
        &mut self,
        ticket: Option<Ticket>,
        reply: &[u8],
        queueing_error: Option<Vec<u8>>,
        report: &mut impl FnMut(&Ticket, Outcome<'_>),
    ) {
        if ["-NOSCRIPT ", "-LOADING ", "-BUSY "].iter().any(|code| reply.starts_with(code.as_bytes())) {
            self.scripts.clear();
        }
        let Some(ticket) = ticket else { return };
        // The client was told QUEUED, so this is where it learns what the node has said instead.
        let cause = queueing_error.filter(|_| reply.starts_with(b"-EXECABORT "));
        match (Obstacle::in_reply(cause.as_deref().unwrap_or(reply)), cause) {
            (Some(obstacle), _) => report(&ticket, Outcome::NotRun(obstacle)),
            (None, Some(cause)) => {
                let reply = [&b"-EXECABORT Transaction discarded because of: "[..], &cause[1..]].concat();
                report(&ticket, Outcome::Answered(&reply));
            }
            (None, None) => report(&ticket, Outcome::Answered(reply)),
        }
    }

    /// Ends the link. A request whose last byte was never written cannot have run.
    pub fn settle(self, obstacle: &Obstacle, mut report: impl FnMut(&Ticket, Outcome<'_>)) {
        let written = self.dropped + self.written as u64;
        for Expected { ticket, end, .. } in &self.expected {
            if let Some(ticket) = ticket {
                report(ticket, if *end > written { Outcome::NotRun(obstacle.clone()) } else { Outcome::Lost });
            }
        }
    }
}

fn give_back(buffer: &mut Vec<u8>) {
    if buffer.is_empty() && buffer.capacity() > KEPT_BUFFER_BYTES {
        *buffer = Vec::new();
    }
}

impl AsRawFd for Link {
    fn as_raw_fd(&self) -> RawFd {
        self.stream.as_raw_fd()
    }
}
