//! One connection's encryption, on a socket that may or may not block.
//!
//! One thread may read while another writes, as on a plain socket: the state that they share is locked only for work in
//! memory, and each direction has its own lock for the time that it spends on the socket.
//!
//! rustls takes at most 64 KiB of a handshake message or of a write, and a write is taken only once the one before has
//! left. So no peer makes a session grow, whatever it sends and however slowly it reads.

use std::cell::RefCell;
use std::io::{self, IoSlice, Read, Write};
use std::net::Shutdown;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use parking_lot::Mutex;
use rustls::Connection;
use socket2::Socket;

const READ_BYTES: usize = 64 * 1024;

/// An empty buffer larger than this is given back, so that idle connections stay small.
const KEPT_BUFFER_BYTES: usize = 4096;

thread_local! {
    static CIPHERTEXT: RefCell<Vec<u8>> = RefCell::new(vec![0; READ_BYTES]);
}

pub struct Session {
    connection: Mutex<Connection>,
    /// Decrypted, and not read yet.
    unread: Mutex<Vec<u8>>,
    /// Encrypted, and not sent yet.
    unsent: Mutex<Vec<u8>>,
    is_blocking: AtomicBool,
}

impl Session {
    pub(super) fn new(connection: Connection) -> Self {
        let (unread, unsent) = Default::default();
        Self { connection: Mutex::new(connection), unread, unsent, is_blocking: AtomicBool::new(true) }
    }

    /// Must be told what the socket is.
    pub fn set_blocking(&self, is_blocking: bool) {
        self.is_blocking.store(is_blocking, Relaxed);
    }

    pub fn is_handshaking(&self) -> bool {
        self.connection.lock().is_handshaking()
    }

    /// It has been verified, once the handshake is over.
    pub fn peer_certificate(&self) -> Option<Vec<u8>> {
        self.connection.lock().peer_certificates()?.first().map(|leaf| leaf.to_vec())
    }

    /// Finishes the handshake. Whoever accepts a connection may also just read.
    pub fn shake_hands(&self, socket: &Socket) -> io::Result<()> {
        loop {
            self.flush(socket)?;
            if !self.is_handshaking() {
                return Ok(());
            }
            if self.receive(socket, &mut self.unread.lock())? == 0 {
                return Err(io::Error::new(io::ErrorKind::UnexpectedEof, "it was closed during the TLS handshake"));
            }
        }
    }

    /// Without blocking, a short read means that the socket is drained, as it does without TLS.
    pub fn read(&self, socket: &Socket, out: &mut [u8]) -> io::Result<usize> {
        let (mut unread, mut is_drained) = (self.unread.lock(), false);
        while unread.len() < out.len() && (unread.is_empty() || !(is_drained || self.is_blocking.load(Relaxed))) {
            match self.receive(socket, &mut unread) {
                Ok(length @ 1..) => is_drained = length < READ_BYTES,
                Err(cause) if unread.is_empty() => return Err(cause),
                // The next read meets the same end.
                Ok(0) | Err(_) => break,
            }
        }
        let length = unread.len().min(out.len());
        out[..length].copy_from_slice(&unread[..length]);
        consume(&mut unread, length);
        Ok(length)
    }

    /// Reads the socket once, and returns how much came, or 0 at the end.
    fn receive(&self, mut socket: &Socket, plaintext: &mut Vec<u8>) -> io::Result<usize> {
        CIPHERTEXT.with_borrow_mut(|ciphertext| {
            let length = socket.read(ciphertext)?;
            let mut connection = self.connection.lock();
            let (goes_on, has_answer) =
                (decrypt(&mut connection, &ciphertext[..length], plaintext), connection.wants_write());
            drop(connection);
            // Waiting for a writer could deadlock with the peer. What is left goes with the next write or flush.
            if has_answer && let Some(mut unsent) = self.unsent.try_lock() {
                let _ = self.send(socket, &mut unsent);
            }
            // This raises an event, so that an end which came behind some data is not overlooked.
            if !matches!(goes_on, Ok(true)) {
                let _ = socket.shutdown(Shutdown::Read);
            }
            goes_on.map(|goes_on| if goes_on { length } else { 0 })
        })
    }

    /// Without blocking, some of what was taken may wait for a [`flush`](Self::flush).
    pub fn write(&self, socket: &Socket, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        let mut unsent = self.unsent.lock();
        if !unsent.is_empty() {
            self.send(socket, &mut unsent)?;
        }
        let mut connection = self.connection.lock();
        if connection.is_handshaking() {
            return Err(io::ErrorKind::WouldBlock.into());
        }
        let length = connection.writer().write_vectored(pieces)?;
        drop(connection);
        match self.send(socket, &mut unsent) {
            Err(cause) if cause.kind() != io::ErrorKind::WouldBlock || self.is_blocking.load(Relaxed) => Err(cause),
            _ => Ok(length),
        }
    }

    pub fn flush(&self, socket: &Socket) -> io::Result<()> {
        self.send(socket, &mut self.unsent.lock())
    }

    fn send(&self, socket: &Socket, unsent: &mut Vec<u8>) -> io::Result<()> {
        let mut connection = self.connection.lock();
        while connection.wants_write() {
            connection.write_tls(unsent)?;
        }
        drop(connection);
        while !unsent.is_empty() {
            match socket.send(unsent) {
                Ok(length) => consume(unsent, length),
                Err(cause) if cause.kind() == io::ErrorKind::Interrupted => {}
                Err(cause) => return Err(cause),
            }
        }
        Ok(())
    }

    /// Says goodbye, if that takes no waiting.
    pub fn close(self, socket: &Socket) {
        if !self.is_handshaking() {
            self.connection.lock().send_close_notify();
            let _ = socket.set_nonblocking(true).and_then(|()| self.flush(socket));
        }
    }
}

/// Says whether the peer may send more.
fn decrypt(connection: &mut Connection, mut ciphertext: &[u8], plaintext: &mut Vec<u8>) -> io::Result<bool> {
    while !ciphertext.is_empty() {
        if connection.read_tls(&mut ciphertext)? == 0 {
            return Ok(false);
        }
        let failure = |cause| io::Error::new(io::ErrorKind::InvalidData, format!("TLS failed: {cause}"));
        let (state, start) = (connection.process_new_packets().map_err(failure)?, plaintext.len());
        plaintext.resize(start + state.plaintext_bytes_to_read(), 0);
        connection.reader().read_exact(&mut plaintext[start..])?;
        if state.peer_has_closed() {
            return Ok(false);
        }
    }
    Ok(true)
}

fn consume(buffer: &mut Vec<u8>, length: usize) {
    buffer.drain(..length);
    if buffer.is_empty() && buffer.capacity() > KEPT_BUFFER_BYTES {
        *buffer = Vec::new();
    }
}
