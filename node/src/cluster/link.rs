//! One connection of the bus: its socket and its buffers.

use std::collections::VecDeque;
use std::io::{self, IoSlice, Read, Write};
use std::net::SocketAddr;

use bytes::{Buf, Bytes};
use slotwise_cluster::wire::packet_length;

use super::admission::{Admission, SIGNATURE, refusal};
use crate::io_error::invalid_data;
use crate::net::Stream;
use crate::net::secret::{Secrets, Side};

const READ_BYTES: usize = 64 * 1024;
const PACKETS_PER_WRITE: usize = 64;

pub(super) struct Link {
    stream: Stream,
    pub remote: SocketAddr,
    pub side: Side,
    /// Until it is, no packet passes either way.
    pub is_established: bool,
    admission: Option<Admission>,
    input: Vec<u8>,
    output: VecDeque<Bytes>,
    pub backlog_bytes: usize,
}

impl Link {
    pub fn new(stream: Stream, remote: SocketAddr, side: Side, secrets: Option<Secrets>) -> Self {
        let admission = secrets.map(|secrets| Admission::new(secrets, side));
        let (input, output) = Default::default();
        Self { stream, remote, side, is_established: false, admission, input, output, backlog_bytes: 0 }
    }

    /// Connects, shakes hands and exchanges proofs, as far as it can without waiting. False while that goes on.
    pub fn establish(&mut self, scratch: &mut Vec<u8>) -> io::Result<bool> {
        if matches!(self.side, Side::Caller) && !self.stream.is_connected()? {
            return Ok(false);
        }
        match self.stream.shake_hands() {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => return Ok(false),
            result => result?,
        }
        while let Some(admission) = self.admission.as_mut().filter(|admission| !admission.is_done()) {
            match admission.advance(&mut self.input)? {
                // A new socket has room for these few bytes.
                Some(output) => self.stream.write_all(&output)?,
                None if self.read(scratch).map_err(|cause| self.explain(cause))? => {}
                None => return Ok(false),
            }
        }
        (self.admission, self.is_established) = (None, true);
        Ok(true)
    }

    fn explain(&self, cause: io::Error) -> io::Error {
        match &self.admission {
            Some(admission) if cause.kind() != io::ErrorKind::InvalidData => admission.explain(cause),
            _ => cause,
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
    pub fn take_packets(&mut self, mut each: impl FnMut(&[u8])) -> io::Result<()> {
        if self.input.starts_with(SIGNATURE) {
            return Err(refusal("it has a cluster-secret, and this node has none"));
        }
        let bad_packet = |cause| invalid_data(format!("it sent a bad packet: {cause}"));
        let mut rest = &self.input[..];
        while let Some(packet) = packet_length(rest).map_err(bad_packet)?.and_then(|length| rest.split_off(..length)) {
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
        if !self.is_established {
            return Ok(());
        }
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
        match self.stream.flush() {
            Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => Ok(()),
            result => result,
        }
    }

    fn consume(&mut self, mut written: usize) {
        self.backlog_bytes -= written;
        while let Some(packet) = self.output.pop_front_if(|packet| packet.len() <= written) {
            written -= packet.len();
        }
        self.output.iter_mut().take(1).for_each(|packet| packet.advance(written));
    }
}
