//! Reading from a connection.

use std::io::{self, Read};

use slotwise_resp::{Limits, RequestParser};
use slotwise_store::Whereabouts;
use tracing::{debug, warn};

use super::Connection;
use crate::access;
use crate::client::Next;
use crate::dispatch::{Executor, Request};
use crate::stats::Stat;

/// What a client that has not authenticated may have unread.
const STRANGER_INPUT_BYTES: usize = 1 << 20;

/// An empty buffer larger than this is given back at once.
const KEPT_INPUT_BYTES: usize = 256 << 10;

/// A client that sends more at a time has a pipeline, whose keys are fetched together anyway, or long values to copy.
const SHORT_READ_BYTES: usize = 512;

impl Connection {
    /// Makes this turn's read early, if the client sends little at a time.
    pub fn read_ahead(&mut self, executor: &Executor, scratch: &mut [u8]) {
        let is_at_rest = self.input.is_empty() && self.wake_at.is_none() && self.client.session.next.is_none();
        if is_at_rest && self.last_read_bytes <= SHORT_READ_BYTES && !self.registration.is_killed() {
            let fresh = self.read(executor, scratch);
            self.input.extend_from_slice(fresh);
            self.has_read_ahead = true;
        }
    }

    /// The first key of the request that is next. This is only a hint, so a request that will be refused may have one.
    pub fn next_key<'a>(&'a self, arguments: &mut Vec<&'a [u8]>) -> Option<Whereabouts> {
        let input = self.has_read_ahead.then_some(&self.input)?;
        arguments.clear();
        RequestParser::default().parse(input, Limits::TRUSTED, arguments).ok()?;
        let request = (!arguments.is_empty()).then(|| Request::new(self.node, arguments))?;
        request.whereabouts(self.client.session.db)
    }

    /// Reads, and returns what follows `input`. The start of a request moves in front of it, if that is less to copy.
    pub(super) fn read_on<'a>(&mut self, executor: &Executor, scratch: &'a mut [u8]) -> &'a [u8] {
        let kept = self.input.len();
        if kept == 0 || kept > scratch.len() / 2 || !self.is_readable {
            return self.read(executor, scratch);
        }
        let end = kept + self.read(executor, &mut scratch[kept..]).len();
        if end < 2 * kept {
            return &scratch[kept..end];
        }
        scratch[..kept].copy_from_slice(&self.input);
        self.input.clear();
        &scratch[..end]
    }

    pub(super) fn read<'a>(&mut self, executor: &Executor, scratch: &'a mut [u8]) -> &'a [u8] {
        if !self.is_readable {
            return &[];
        }
        let length = match self.stream.read(scratch) {
            Ok(0) if self.wake_at.is_none() => {
                self.client.session.next = Some(Next::Close);
                0
            }
            Ok(0) if !self.is_waiting_for_others() => {
                self.has_ended_early = true;
                self.expects_end = false;
                0
            }
            Ok(length @ 1..) => length,
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => return &[],
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => 0,
            ended @ (Ok(0) | Err(_)) => {
                if let Err(cause) = ended {
                    debug!("Cannot read from client {}: {cause}", self.registration.id);
                }
                self.is_broken = true;
                0
            }
        };
        // A short read has drained the socket, and what comes later raises a new event.
        self.is_readable = length == scratch.len() || (self.expects_end && length > 0);
        if self.received_bytes == 0 && length > 0 {
            let field = executor.settings().tls_auth_clients_user;
            access::log_in_by_certificate(self.node, field, &self.stream, &mut self.client.session);
        }
        self.received_bytes += length as u64;
        self.last_read_bytes = length;
        self.last_active_ms = executor.now_ms();
        executor.stats()[Stat::Reads].add(1);
        executor.stats()[Stat::InputBytes].add(length as u64);
        &scratch[..length]
    }

    pub fn check_input_limit(&mut self, executor: &Executor, queued_bytes: usize) {
        let is_known = executor.is_authenticated(&self.client.session);
        let limit =
            if is_known { executor.settings().client_query_buffer_limit as usize } else { STRANGER_INPUT_BYTES };
        if self.input.len() + queued_bytes > limit {
            warn!("Closing client {} that reached max query buffer length", self.registration.id);
            executor.stats()[Stat::QueryLimitDisconnections].add(1);
            self.is_broken = true;
        }
        if self.input.is_empty() && self.input.capacity() > KEPT_INPUT_BYTES {
            self.input = Vec::new();
        }
    }
}
