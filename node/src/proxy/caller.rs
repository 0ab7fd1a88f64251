//! One client of the proxy port: when it is read, and when its next batch begins.

use std::time::{Duration, Instant};

use slotwise_resp::{Limits, Request, RequestParser, encode_request};

use super::Hub;
use super::conversation::{Conversation, Step};
use crate::client::{Client, Next};
use crate::net::{Connection, Fate};

/// While its requests wait for the nodes, a client is read no further than this.
const READ_AHEAD_BYTES: usize = 64 << 10;

/// While a client leaves this much of its replies unread, nothing more is sent for it. It is then read up to
/// `client-query-buffer-limit`, since many clients write a whole pipeline before they read.
const MAX_UNSENT_BYTES: usize = 1 << 20;

const POSTPONEMENT: Duration = Duration::from_millis(10);

pub struct Caller {
    pub connection: Connection,
    pub conversation: Conversation,
    pub is_scheduled: bool,
    parser: RequestParser,
    /// How much of the connection's input is done with.
    consumed: usize,
    /// The input goes on with what may be a whole request.
    has_more: bool,
    has_ended: bool,
    postponed_until: Option<Instant>,
}

impl Caller {
    pub fn new(number: usize, mut connection: Connection, is_ordinary_server: bool) -> Self {
        connection.client().session.is_proxied = true;
        let (is_scheduled, parser, consumed, has_more, has_ended, postponed_until) = Default::default();
        let conversation = Conversation::new(number, is_ordinary_server);
        Self { connection, conversation, is_scheduled, parser, consumed, has_more, has_ended, postponed_until }
    }

    /// When to serve it again, if nothing else happens.
    pub fn wake_at(&self) -> Option<Instant> {
        self.postponed_until.or_else(|| self.conversation.batch.stall.as_ref()?.retry_at)
    }

    pub fn serve(&mut self, hub: &mut Hub, scratch: &mut [u8]) -> Fate {
        let limit_bytes = self.connection.limit_output(&hub.executor);
        self.conversation.batch.answers.set_limit(limit_bytes);
        self.settle(hub);
        if self.wants_input() {
            self.has_ended |= self.connection.read_more(&hub.executor, scratch);
            self.has_more |= self.connection.input().len() > self.consumed;
        }
        self.postponed_until.take_if(|until| *until <= Instant::now());
        if self.may_begin() {
            self.begin_batch(hub);
            self.settle(hub);
        }
        let queued_bytes = self.conversation.queue.as_ref().map_or(0, |queue| queue.bytes.len());
        self.connection.check_input_limit(&hub.executor, queued_bytes);
        let batch = &self.conversation.batch;
        if self.has_ended && batch.is_empty() && !self.has_more {
            self.connection.client().session.next = Some(Next::Close);
        }
        // The order to close may have come while other parts are still under way.
        let next = self.connection.client().session.next.take_if(|_| !batch.is_empty());
        let fate = self.connection.send(&hub.executor);
        if next.is_some() {
            self.connection.client().session.next = next;
        }
        match fate {
            Fate::Leaving => Fate::Leaving,
            _ if batch.is_blocked() && self.connection.expects_end() => Fate::Leaving,
            Fate::Busy if self.wants_input() => Fate::Busy,
            _ if self.may_begin() => Fate::Busy,
            _ => Fate::Idle,
        }
    }

    fn is_behind(&self) -> bool {
        self.connection.unsent_bytes() >= MAX_UNSENT_BYTES
    }

    fn wants_input(&self) -> bool {
        let has_room = self.connection.input().len() - self.consumed < READ_AHEAD_BYTES;
        !self.has_ended && (has_room || !self.has_more || self.is_behind())
    }

    fn may_begin(&mut self) -> bool {
        let is_free = self.conversation.batch.is_empty() && self.postponed_until.is_none() && !self.is_behind();
        self.has_more && is_free && self.connection.client().session.next.is_none()
    }

    fn settle(&mut self, hub: &mut Hub) {
        let (batch, client) = (&mut self.conversation.batch, self.connection.client());
        if batch.answers.has_overflowed() {
            // Its own reply then overflows too, which closes the connection.
            return client.reply.take_from(&mut batch.answers);
        }
        if batch.in_flight == 0 && !batch.is_empty() {
            if batch.due > 0 {
                batch.retry(hub, client);
            }
            if batch.must_hang_up && batch.in_flight == 0 {
                batch.deliver_last(&mut client.reply);
                client.session.next = Some(Next::Close);
            } else {
                batch.deliver(&mut client.reply);
            }
        }
    }

    fn begin_batch(&mut self, hub: &mut Hub) {
        let (client, input) = self.connection.client_and_input();
        let (mut arguments, reply_start) = (Vec::with_capacity(8), client.reply.len());
        while self.has_more && client.reply.len().saturating_sub(reply_start) < MAX_UNSENT_BYTES {
            let max_bulk_bytes = hub.executor.settings().proto_max_bulk_len.min(u32::MAX.into()) as usize;
            let limits = Limits { max_bulk_bytes, authenticated: hub.executor.is_authenticated(&client.session) };
            let (rest, conversation) = (&input[self.consumed..], &mut self.conversation);
            arguments.clear();
            let (length, step) = match self.parser.parse(rest, limits, &mut arguments) {
                Ok(Request::InPlace { length }) if rest[0] == b'*' && !arguments.is_empty() => {
                    (length, conversation.take(hub, client, &arguments, &rest[..length]))
                }
                Ok(Request::InPlace { length }) => (length, take_inline(conversation, hub, client, &arguments)),
                Ok(Request::Unquoted { length, arguments }) => {
                    let arguments: Vec<&[u8]> = arguments.iter().map(Vec::as_slice).collect();
                    (length, take_inline(conversation, hub, client, &arguments))
                }
                Ok(Request::Incomplete) => {
                    self.has_more = false;
                    break;
                }
                Err(_) if !conversation.batch.is_empty() => break,
                Err(cause) => {
                    client.reply.error(format!("ERR Protocol error: {cause}"));
                    client.session.next = Some(Next::Close);
                    break;
                }
            };
            match step {
                Step::Next | Step::Last => self.consumed += length,
                Step::Later => {}
                Step::Postponed => self.postponed_until = Some(Instant::now() + POSTPONEMENT),
            }
            self.has_more = self.consumed < input.len();
            if !matches!(step, Step::Next) {
                break;
            }
        }
        // Moving the rest down only once half is done keeps a long pipeline linear.
        if self.consumed * 2 >= input.len() {
            self.connection.drop_input(std::mem::take(&mut self.consumed));
        }
    }

    pub fn tidy(&mut self, hub: &Hub) {
        if self.conversation.batch.is_empty() {
            self.conversation.batch.shrink();
            self.connection.tidy(&hub.executor);
        }
    }

    pub fn leave(mut self, hub: &mut Hub) {
        self.conversation.batch.abandon(hub);
        self.conversation.end_transaction(hub);
        self.connection.leave();
    }
}

fn take_inline(conversation: &mut Conversation, hub: &mut Hub, client: &mut Client, arguments: &[&[u8]]) -> Step {
    if arguments.is_empty() {
        return Step::Next;
    }
    let mut bytes = Vec::new();
    encode_request(&mut bytes, arguments);
    conversation.take(hub, client, arguments, &bytes)
}
