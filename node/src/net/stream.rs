//! A connection of any kind: with TLS or without, blocking or not.

use std::io::{self, IoSlice, Read, Write};
use std::net::{Shutdown, SocketAddr};
use std::os::fd::{AsRawFd, RawFd};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::time::Duration;

use slotwise_config::Settings;
use socket2::{SockAddr, Socket, TcpKeepalive};

use super::outgoing::socket_for;
use crate::tls::Session;

pub struct Stream {
    socket: Socket,
    /// Shared with its clones.
    tls: Option<Arc<Session>>,
    is_blocking: AtomicBool,
}

/// The two ends of a connection. A Unix socket has no addresses.
#[derive(Debug, Clone, Default)]
pub struct Ends {
    pub peer: Option<SocketAddr>,
    pub local: Option<SocketAddr>,
    pub descriptor: RawFd,
    pub is_tls: bool,
}

impl Ends {
    pub fn peer_text(&self, settings: &Settings) -> String {
        address_text(self.peer, settings)
    }

    pub fn local_text(&self, settings: &Settings) -> String {
        address_text(self.local, settings)
    }

    pub fn is_local(&self) -> bool {
        self.peer.is_none_or(|peer| peer.ip().is_loopback())
    }
}

fn address_text(address: Option<SocketAddr>, settings: &Settings) -> String {
    let path = || format!("{}:0", settings.unixsocket.clone().unwrap_or_default().display());
    address.map_or_else(path, |address| address.to_string())
}

impl Stream {
    fn plain(socket: Socket) -> Self {
        Self { socket, tls: None, is_blocking: AtomicBool::new(false) }
    }

    pub fn accept(listener: &Socket) -> io::Result<Self> {
        Ok(Self::plain(listener.accept()?.0))
    }

    /// Connects to the first of the host's addresses that answers. `timeout` then applies to each read and write.
    pub fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<Self> {
        let mut failure = io::Error::other(format!("{} has no address", host.escape_debug()));
        for address in slotwise_names::resolve(host, port)? {
            let connect = |socket: Socket| socket.connect_timeout(&address.into(), timeout).map(|()| socket);
            match socket_for(address).and_then(connect) {
                Ok(socket) => {
                    let stream = Self::plain(socket);
                    stream.tune(0);
                    return stream.set_blocking(Some(timeout)).map(|()| stream);
                }
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    /// Does not wait: the socket becomes writable when the attempt has ended.
    pub fn start_connecting(address: SocketAddr) -> io::Result<Self> {
        let socket = socket_for(address)?;
        socket.set_nonblocking(true)?;
        match socket.connect(&address.into()) {
            Err(cause) if cause.raw_os_error() != Some(libc::EINPROGRESS) => Err(cause),
            _ => Ok(Self::plain(socket)),
        }
    }

    /// False while the attempt goes on.
    pub fn is_connected(&self) -> io::Result<bool> {
        self.socket.take_error()?.map_or(Ok(()), Err)?;
        match self.socket.peer_addr() {
            Err(cause) if cause.kind() == io::ErrorKind::NotConnected => Ok(false),
            result => result.map(|_| true),
        }
    }

    /// Encrypts all that follows. Call it before `set_nonblocking`, which a stream that does not block then needs.
    pub fn secure(&mut self, session: Session) {
        self.tls = Some(Arc::new(session));
    }

    pub fn tls(&self) -> Option<&Session> {
        self.tls.as_deref()
    }

    /// Finishes the TLS handshake, if there is one. Nothing can be written before.
    pub fn shake_hands(&self) -> io::Result<()> {
        self.name_timeout(self.tls().map_or(Ok(()), |tls| tls.shake_hands(&self.socket)))
    }

    pub fn is_handshaking(&self) -> bool {
        self.tls().is_some_and(Session::is_handshaking)
    }

    /// Sends without delay, and probes an idle peer. Neither applies to a Unix socket, so errors are no matter.
    pub fn tune(&self, keepalive_seconds: u32) {
        let _ = self.socket.set_tcp_nodelay(true);
        if keepalive_seconds > 0 {
            let idle = Duration::from_secs(keepalive_seconds.into());
            let probes = TcpKeepalive::new().with_time(idle).with_interval((idle / 3).max(Duration::from_secs(1)));
            let _ = self.socket.set_tcp_keepalive(&probes.with_retries(3));
        }
    }

    pub fn set_nonblocking(&self) -> io::Result<()> {
        self.tls.iter().for_each(|tls| tls.set_blocking(false));
        self.is_blocking.store(false, Relaxed);
        self.socket.set_nonblocking(true)
    }

    pub fn set_blocking(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.tls.iter().for_each(|tls| tls.set_blocking(true));
        self.is_blocking.store(true, Relaxed);
        self.socket.set_nonblocking(false)?;
        self.socket.set_write_timeout(timeout)?;
        self.set_read_timeout(timeout)
    }

    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.socket.set_read_timeout(timeout)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        let is_blocking = AtomicBool::new(self.is_blocking.load(Relaxed));
        Ok(Self { socket: self.socket.try_clone()?, tls: self.tls.clone(), is_blocking })
    }

    /// For a socket that blocks, the kernel reports a timeout as "Resource temporarily unavailable".
    #[inline]
    fn name_timeout<T>(&self, result: io::Result<T>) -> io::Result<T> {
        result.map_err(|cause| match cause.kind() {
            io::ErrorKind::WouldBlock if self.is_blocking.load(Relaxed) => io::ErrorKind::TimedOut.into(),
            _ => cause,
        })
    }

    /// Ends every read and write, on all clones.
    pub fn shut_down(&self) {
        let _ = self.socket.shutdown(Shutdown::Both);
    }

    pub fn ends(&self) -> Ends {
        let plain = |address: io::Result<SockAddr>| {
            address.ok()?.as_socket().map(|address| SocketAddr::new(address.ip().to_canonical(), address.port()))
        };
        Ends {
            peer: plain(self.socket.peer_addr()),
            local: plain(self.socket.local_addr()),
            descriptor: self.as_raw_fd(),
            is_tls: self.tls.is_some(),
        }
    }
}

impl AsRawFd for Stream {
    fn as_raw_fd(&self) -> RawFd {
        self.socket.as_raw_fd()
    }
}

impl Read for Stream {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let result = match &self.tls {
            None => self.socket.read(buffer),
            Some(tls) => tls.read(&self.socket, buffer),
        };
        self.name_timeout(result)
    }
}

impl Write for Stream {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let result = match &self.tls {
            None => self.socket.send(bytes),
            Some(tls) => tls.write(&self.socket, &[IoSlice::new(bytes)]),
        };
        self.name_timeout(result)
    }

    fn write_vectored(&mut self, pieces: &[IoSlice<'_>]) -> io::Result<usize> {
        let result = match &self.tls {
            None => self.socket.send_vectored(pieces),
            Some(tls) => tls.write(&self.socket, pieces),
        };
        self.name_timeout(result)
    }

    /// Only a TLS stream that does not block needs this: after its last write, and whenever it becomes writable.
    #[inline]
    fn flush(&mut self) -> io::Result<()> {
        self.tls().map_or(Ok(()), |tls| tls.flush(&self.socket))
    }
}

impl Drop for Stream {
    fn drop(&mut self) {
        if let Some(tls) = self.tls.take().and_then(Arc::into_inner) {
            tls.close(&self.socket);
        }
    }
}
