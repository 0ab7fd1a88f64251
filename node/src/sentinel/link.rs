//! One connection to a server or another Sentinel: its socket and its buffers.

use std::io::{self, Read, Write};
use std::net::{IpAddr, SocketAddr};
use std::time::{Duration, Instant};

use slotwise_resp::encode_request;
use slotwise_sentinel::wire::Answer;

use crate::io_error::invalid_data;
use crate::net::Stream;
use crate::node::Node;
use crate::tls::Role;

/// For connecting and the TLS handshake together.
const CONNECT_TIMEOUT: Duration = Duration::from_secs(5);

/// The engine sends little to a link that does not answer. One that answers without reading would exceed this.
const MAX_BACKLOG_BYTES: usize = 1 << 20;

pub(super) enum News {
    /// With our own address.
    Connected(IpAddr),
    Answered(Answer),
    Closed,
}

pub(super) struct Link {
    pub stream: Stream,
    pub target: SocketAddr,
    connecting_since: Option<Instant>,
    input: Vec<u8>,
    output: Vec<u8>,
}

impl Link {
    pub fn open(node: &Node, target: SocketAddr, host: &str) -> io::Result<Self> {
        let mut stream = Stream::start_connecting(target)?;
        if node.settings().tls_replication {
            stream.secure(node.tls.session(Role::Caller(host))?);
        }
        stream.set_nonblocking()?;
        stream.tune(0);
        Ok(Self { stream, target, connecting_since: Some(Instant::now()), input: Vec::new(), output: Vec::new() })
    }

    pub fn is_overdue(&self) -> bool {
        self.connecting_since.is_some_and(|since| since.elapsed() > CONNECT_TIMEOUT)
    }

    pub fn queue(&mut self, words: &[Vec<u8>]) {
        encode_request(&mut self.output, words);
    }

    /// Does what it can without waiting. It reads once, so as not to starve other links, and says if there may be more.
    pub fn advance(&mut self, scratch: &mut [u8], tell: impl FnMut(News)) -> io::Result<bool> {
        match self.try_advance(scratch, tell) {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(false),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(true),
            result => result,
        }
    }

    fn try_advance(&mut self, scratch: &mut [u8], mut tell: impl FnMut(News)) -> io::Result<bool> {
        if self.connecting_since.is_some() {
            if !self.stream.is_connected()? {
                return Ok(false);
            }
            self.stream.shake_hands()?;
            self.connecting_since = None;
            tell(News::Connected(self.stream.ends().local.ok_or(io::ErrorKind::NotConnected)?.ip()));
        }
        match self.flush() {
            Err(_) if self.output.len() > MAX_BACKLOG_BYTES => return Err(invalid_data("it does not read")),
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => {}
            result => result?,
        }
        let length = self.stream.read(scratch)?;
        if length == 0 {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        self.input.extend_from_slice(&scratch[..length]);
        let mut rest = self.input.as_slice();
        while let Some(answer) = Answer::take(&mut rest).map_err(invalid_data)? {
            tell(News::Answered(answer));
        }
        self.input = rest.to_vec();
        Ok(true)
    }

    fn flush(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            let length = self.stream.write(&self.output)?;
            self.output.drain(..length);
        }
        self.stream.flush()
    }
}
