//! `client-output-buffer-limit` on a link from a proxy.
//!
//! Many clients share such a link, and closing it would leave the fate of all their writes unknown. So the limit applies
//! to each reply, and their sum is bounded by serving the link no further while it is behind.

use slotwise_config::Settings;
use slotwise_resp::Reply;

use crate::client::{Client, Session};
use crate::dispatch::{Executor, Outcome, Request};

const MAX_UNSENT_BYTES: usize = 1 << 20;

const TOO_BIG: &str = "ERR The command has run, but its reply exceeds client-output-buffer-limit";

#[derive(Clone, Copy)]
pub struct SharedLimit {
    reply_bytes: usize,
}

impl SharedLimit {
    /// `None` for any other client, and if no limit is set.
    #[inline]
    pub fn of(session: &Session, settings: &Settings) -> Option<Self> {
        if !session.is_proxied || session.handle.is_subscriber() {
            return None;
        }
        let limit = settings.client_output_buffer_limit.normal;
        match (limit.hard_bytes, limit.soft_bytes) {
            (0, 0) => None,
            (0, _) => Some(Self { reply_bytes: Reply::DEFAULT_LIMIT_BYTES }),
            (bytes, _) => Some(Self { reply_bytes: bytes as usize }),
        }
    }

    pub fn is_behind(self, reply: &Reply, sent: usize) -> bool {
        reply.len() - sent > MAX_UNSENT_BYTES
    }

    #[inline(never)]
    pub fn execute(self, executor: &mut Executor, client: &mut Client, request: &Request<'_>, sent: usize) -> Outcome {
        let start = client.reply.len();
        client.reply.set_limit(start.saturating_add(self.reply_bytes));
        let outcome = executor.execute(client, request);
        if client.reply.has_overflowed() {
            let mut kept = Reply::new(client.reply.protocol);
            kept.raw(&client.reply.as_bytes()[..start]);
            kept.error(TOO_BIG);
            client.reply = kept;
        }
        client.reply.set_limit(start.saturating_add(Reply::DEFAULT_LIMIT_BYTES));
        if outcome == Outcome::Done && self.is_behind(&client.reply, sent) { Outcome::Congested } else { outcome }
    }
}
