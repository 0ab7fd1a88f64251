//! One connection of the bus: its socket and its buffers.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};

use bytes::{Buf, Bytes};
use mio::net::TcpStream;
use slotwise_cluster::wire::{DecodeError, packet_length};

const READ_BYTES: usize = 64 * 1024;
const PACKETS_PER_WRITE: usize = 64;

pub(super) struct Link {
    stream: TcpStream,
    pub is_connecting: bool,
    input: Vec<u8>,
    output: VecDeque<Bytes>,
    pub backlog_bytes: usize,
}

impl Link {
    pub fn new(stream: TcpStream, is_connecting: bool) -> Self {
        Self { stream, is_connecting, input: Vec::new(), output: VecDeque::new(), backlog_bytes: 0 }
    }

    /// False while the attempt goes on.
    pub fn finish_connecting(&mut self) -> io::Result<bool> {
        self.stream.take_error()?.map_or(Ok(()), Err)?;
        match self.stream.peer_addr() {
            Err(cause) if cause.kind() == io::ErrorKind::NotConnected => Ok(false),
            result => {
                self.is_connecting = false;
                result.and_then(|_| self.stream.set_nodelay(true)).map(|()| true)
            }
        }
    }

    /// Reads once, so that a busy link cannot starve the others. Says whether there may be more.
    pub fn read(&mut self, scratch: &mut Vec<u8>) -> io::Result<bool> {
        scratch.resize(READ_BYTES, 0);
        match self.stream.read(scratch) {
            Ok(0) => Err(io::ErrorKind::UnexpectedEof.into()),
            Ok(length) => {
                self.input.extend_from_slice(&scratch[..length]);
                Ok(true)
            }
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(false),
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => Ok(true),
            Err(cause) => Err(cause),
        }
    }

    /// Passes on the packets that have arrived whole.
    pub fn take_packets(&mut self, mut each: impl FnMut(&[u8])) -> Result<(), DecodeError> {
        let mut rest = &self.input[..];
        while let Some(packet) = packet_length(rest)?.and_then(|length| rest.split_off(..length)) {
            each(packet);
        }
        let taken = self.input.len() - rest.len();
        if taken > 0 {
            self.input = rest.to_vec();
        }
        Ok(())
    }

    /// How much of an unfinished packet has arrived.
    pub fn pending_bytes(&self) -> usize {
        self.input.len()
    }

    pub fn queue(&mut self, packet: Bytes) {
        self.backlog_bytes += packet.len();
        self.output.push_back(packet);
    }

    /// Writes as much as the socket takes.
    pub fn flush(&mut self) -> io::Result<()> {
        while !self.output.is_empty() {
            let slices: Vec<_> =
                self.output.iter().take(PACKETS_PER_WRITE).map(|packet| IoSlice::new(packet)).collect();
            match self.stream.write_vectored(&slices) {
                Ok(written) => self.consume(written),
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    fn consume(&mut self, mut written: usize) {
        self.backlog_bytes -= written;
        while let Some(packet) = self.output.pop_front_if(|packet| packet.len() <= written) {
            written -= packet.len();
        }
        self.output.iter_mut().take(1).for_each(|packet| packet.advance(written));
    }
}
