//! A stream of commands from another node, read by a thread of its own.

use std::io::{self, Read};

use slotwise_resp::{Limits, RequestParser};

use crate::dispatch::{Batcher, Flow, Request};
use crate::io_error::invalid_data;
use crate::node::Node;

pub struct Incoming {
    node: &'static Node,
    parser: RequestParser,
    /// The first `length` bytes are unread input; the rest is room.
    buffer: Vec<u8>,
    length: usize,
    max_request_bytes: usize,
}

impl Incoming {
    /// A read that brings less has drained the socket.
    pub const READ_BYTES: usize = 128 * 1024;

    /// The most that a primary could have accepted as one request or transaction, with room for rewriting.
    pub const MAX_TRUSTED_BYTES: usize = 4 << 30;

    pub fn new(node: &'static Node, max_request_bytes: usize) -> Self {
        Self { node, parser: RequestParser::default(), buffer: Vec::new(), length: 0, max_request_bytes }
    }

    /// Reads once, and returns how many bytes came. The end of the stream is an error.
    pub fn fill(&mut self, source: &mut impl Read) -> io::Result<usize> {
        if self.length > self.max_request_bytes {
            return Err(invalid_data("a request is too long"));
        }
        let room = Self::READ_BYTES.min(self.max_request_bytes);
        if self.length == 0 && self.buffer.len() > 4 * room {
            self.buffer = Vec::new();
        }
        self.buffer.resize(self.buffer.len().max(self.length + room), 0);
        match source.read(&mut self.buffer[self.length..]) {
            Ok(0) => Err(io::Error::new(io::ErrorKind::UnexpectedEof, "the connection was closed")),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(0),
            result => result.inspect(|length| self.length += length),
        }
    }

    /// Passes every whole request to `each`, with its bytes. `db` is where their keys probably are.
    pub fn drain(&mut self, db: u32, mut each: impl FnMut(&Request<'_>, &[u8]) -> io::Result<()>) -> io::Result<()> {
        let (mut batcher, mut consumed, mut result) = (Batcher::for_stream(self.node), 0, Ok(()));
        while result.is_ok() {
            let input = &self.buffer[consumed..self.length];
            let ran = batcher.run(&mut self.parser, input, Limits::TRUSTED, db, |request, bytes| {
                result = each(request, bytes);
                if result.is_ok() { Flow::Next } else { Flow::StopAfter }
            });
            match ran.map_err(invalid_data)? {
                0 => break,
                length => consumed += length,
            }
        }
        if consumed > 0 {
            self.buffer.copy_within(consumed..self.length, 0);
            self.length -= consumed;
        }
        result
    }
}
