//! The requests of one client that are under way together.
//!
//! A client has one batch at a time. All its parts are routed by one slot map, so those of a slot travel in order over
//! one link, and the next batch starts when the last of them has its answer. `retry` has the rest of the argument.

use std::ops::Range;

use slotwise_resp::{Reply, encode_request};
use tracing::debug;

use super::Hub;
use super::merge::Merge;
use super::retry::Stall;
use super::scripts::Digest;
use super::upstream::{LinkId, Obstacle, Outcome, Parcel};
use crate::client::Client;
use crate::dispatch::Args;

/// A batch is full at this many calls or request bytes, or when its replies are likely to take this many bytes.
const MAX_CALLS: usize = 1024;
const MAX_BYTES: usize = 1 << 20;

/// What a client's replies are taken to be until some have been seen.
const FIRST_REPLY_BYTES: usize = 16 << 10;

const UNKNOWN_FATE: &str =
    "UNKNOWN The link to the node broke before it answered, so the command may or may not have run";

/// Which link a part takes.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Lane {
    Shared,
    /// One that carries nothing else until the answer has come.
    Own,
    /// The one on which the client watches keys.
    Watch(LinkId),
    /// The same, for the last time.
    Exec(LinkId),
}

/// Where and how a part goes.
pub struct Route {
    pub slot: u16,
    pub lane: Lane,
    pub may_write: bool,
    /// How many replies come before its answer: those to `MULTI` and the queued commands.
    pub leading: usize,
    pub scripts: Vec<Digest>,
}

pub enum State {
    Sent(LinkId),
    /// It has had no effect, and is to be sent again.
    Due(Obstacle),
    Answered(Range<usize>),
    /// The client gets no reply from here on, and is disconnected.
    Abandoned,
}

/// What goes to one slot: a command, a slot's share of one, or a transaction.
pub struct Part {
    pub route: Route,
    request: Range<usize>,
    pub state: State,
    pub may_have_run: bool,
}

/// What the client gets one reply for.
struct Call {
    parts: Range<usize>,
    merge: Merge,
    order: Vec<u16>,
}

#[derive(Default)]
pub struct Batch {
    /// The caller's number in its event loop.
    caller: usize,
    requests: Vec<u8>,
    pub answers: Reply,
    pub parts: Vec<Part>,
    calls: Vec<Call>,
    delivered: usize,
    pub in_flight: usize,
    pub due: usize,
    pub stall: Option<Stall>,
    typical_reply_bytes: usize,
    /// `proxy-cross-slot`: the client takes the cluster for an ordinary server.
    is_ordinary_server: bool,
    /// A part is [`State::Abandoned`].
    pub must_hang_up: bool,
}

impl Route {
    #[inline]
    pub fn new(slot: u16, lane: Lane, may_write: bool) -> Self {
        Self { slot, lane, may_write, leading: 0, scripts: Vec::new() }
    }
}

impl Batch {
    pub fn new(caller: usize, is_ordinary_server: bool) -> Self {
        Self { caller, is_ordinary_server, typical_reply_bytes: FIRST_REPLY_BYTES, ..Self::default() }
    }

    #[inline]
    pub fn is_empty(&self) -> bool {
        self.calls.is_empty()
    }

    #[inline]
    pub fn is_full(&self) -> bool {
        self.calls.len() >= MAX_CALLS
            || self.requests.len().max(self.calls.len() * self.typical_reply_bytes) >= MAX_BYTES
    }

    /// Whether it waits for something that only a node can end, and the client's leaving should.
    pub fn is_blocked(&self) -> bool {
        self.parts.first().is_some_and(|part| part.route.lane == Lane::Own)
    }

    /// Sends a call that is one part.
    #[inline]
    pub fn forward(&mut self, hub: &mut Hub, client: &Client, route: Route, request: &[u8]) {
        let start = self.requests.len();
        self.requests.extend_from_slice(request);
        self.add(hub, client, route, start);
        self.end_call(Merge::AllSucceed, Vec::new());
    }

    /// Sends one of the parts of a call, which [`end_call`](Self::end_call) completes.
    pub fn forward_part(&mut self, hub: &mut Hub, client: &Client, route: Route, args: Args<'_>) {
        let start = self.requests.len();
        encode_request(&mut self.requests, args);
        self.add(hub, client, route, start);
    }

    #[inline]
    pub fn end_call(&mut self, merge: Merge, order: Vec<u16>) {
        let start = self.calls.last().map_or(0, |call| call.parts.end);
        self.calls.push(Call { parts: start..self.parts.len(), merge, order });
    }

    /// Adds a call that the proxy answers itself.
    pub fn answer(&mut self, write: impl FnOnce(&mut Reply)) {
        let (route, state) = (Route::new(0, Lane::Shared, false), self.keep(write));
        self.parts.push(Part { route, request: 0..0, state, may_have_run: false });
        self.end_call(Merge::AllSucceed, Vec::new());
    }

    #[inline]
    pub fn keep(&mut self, write: impl FnOnce(&mut Reply)) -> State {
        let start = self.answers.len();
        write(&mut self.answers);
        State::Answered(start..self.answers.len())
    }

    #[inline]
    fn add(&mut self, hub: &mut Hub, client: &Client, route: Route, start: usize) {
        let request = start..self.requests.len();
        self.parts.push(Part { route, request, state: State::Answered(0..0), may_have_run: false });
        self.send(hub, client, self.parts.len() - 1);
    }

    #[inline]
    pub fn send(&mut self, hub: &mut Hub, client: &Client, index: usize) {
        let part = &mut self.parts[index];
        let asked = if let State::Due(Obstacle::Ask(endpoint)) = &part.state { Some(endpoint.as_str()) } else { None };
        let request = &self.requests[part.request.clone()];
        let parcel = Parcel { caller: self.caller, part: index, route: &part.route, request, asked };
        let sent = hub.links.send(&hub.map, client, &parcel);
        *(if sent.is_ok() { &mut self.in_flight } else { &mut self.due }) += 1;
        part.state = sent.map_or_else(State::Due, State::Sent);
    }

    #[inline]
    pub fn record(&mut self, index: usize, outcome: Outcome<'_>) {
        self.in_flight -= 1;
        let state = match outcome {
            Outcome::Answered(answer) => self.keep(|answers| answers.raw(answer)),
            Outcome::Lost if self.parts[index].route.may_write => self.fail(index, UNKNOWN_FATE),
            Outcome::Lost => State::Due(Obstacle::Unserved("the link to its node broke".into())),
            Outcome::NotRun(obstacle) => State::Due(obstacle),
        };
        let is_due = matches!(state, State::Due(_));
        self.due += usize::from(is_due);
        (self.parts[index].state, self.parts[index].may_have_run) = (state, !is_due);
    }

    /// Ends a part because of trouble in the cluster. Workers and the libraries of ordinary servers exit at an error
    /// that they do not know, but connect again if the connection closes, so that is how they are told.
    #[cold]
    pub fn fail(&mut self, index: usize, error: &str) -> State {
        if self.is_ordinary_server || self.parts[index].route.lane == Lane::Own {
            debug!("Closing a client of the proxy port: {error}");
            self.must_hang_up = true;
            return State::Abandoned;
        }
        self.keep(|answers| answers.error(error))
    }

    /// Replies to the calls that are complete, as far as the first that is not.
    pub fn deliver(&mut self, reply: &mut Reply) {
        let answer = |part: &Part| match &part.state {
            State::Answered(range) => Some(&self.answers.as_bytes()[range.clone()]),
            _ => None,
        };
        while let Some(call) = self.calls.get(self.delivered) {
            match &self.parts[call.parts.clone()] {
                [only] if call.merge == Merge::AllSucceed => match answer(only) {
                    Some(answer) => reply.raw(answer),
                    None => return,
                },
                parts => match parts.iter().map(answer).collect::<Option<Vec<_>>>() {
                    Some(answers) => call.merge.write(&answers, &call.order, reply),
                    None => return,
                },
            }
            self.delivered += 1;
        }
        self.typical_reply_bytes = (self.answers.len() / self.calls.len().max(1)).max(self.typical_reply_bytes / 4);
        (self.delivered, self.stall) = (0, None);
        self.requests.clear();
        self.answers.truncate(0);
        self.parts.clear();
        self.calls.clear();
        if self.requests.capacity() + self.answers.capacity() > 4 * MAX_BYTES {
            self.shrink();
        }
    }

    /// Replies as far as it can, and drops the rest. Nothing may be in flight.
    pub fn deliver_last(&mut self, reply: &mut Reply) {
        self.deliver(reply);
        *self = Self::new(self.caller, self.is_ordinary_server);
    }

    pub fn shrink(&mut self) {
        self.requests.shrink_to_fit();
        self.answers.shrink_to(0);
        self.parts.shrink_to_fit();
        self.calls.shrink_to_fit();
    }

    /// For a client that has left. A blocked command must not take an element that nobody would get.
    pub fn abandon(&self, hub: &mut Hub) {
        for part in self.parts.iter().filter(|part| part.route.lane == Lane::Own) {
            if let State::Sent(link) = part.state {
                hub.links.close(link);
            }
        }
    }
}
