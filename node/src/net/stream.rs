//! A connection of any kind, blocking or not.

use std::io::{self, Read, Write};
use std::net::{Shutdown, SocketAddr, ToSocketAddrs};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use slotwise_config::Settings;
use socket2::{SockAddr, Socket, TcpKeepalive};

#[derive(Debug)]
pub struct Stream(Socket);

/// The two ends of a connection. A Unix socket has no addresses.
#[derive(Debug, Clone, Default)]
pub struct Ends {
    pub peer: Option<SocketAddr>,
    pub local: Option<SocketAddr>,
    pub descriptor: RawFd,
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
    pub fn accept(listener: &Socket) -> io::Result<Self> {
        Ok(Self(listener.accept()?.0))
    }

    /// Connects to the first of the host's addresses that answers. `timeout` then applies to each read and write.
    pub fn connect(host: &str, port: u16, timeout: Duration) -> io::Result<Self> {
        let mut failure = io::Error::other(format!("{} has no address", host.escape_debug()));
        for address in (host, port).to_socket_addrs()? {
            match std::net::TcpStream::connect_timeout(&address, timeout) {
                Ok(stream) => {
                    let stream = Self(stream.into());
                    stream.tune(0);
                    return stream.set_blocking(Some(timeout)).map(|()| stream);
                }
                Err(cause) => failure = cause,
            }
        }
        Err(failure)
    }

    /// Sends without delay, and probes an idle peer. Neither applies to a Unix socket, so errors are no matter.
    pub fn tune(&self, keepalive_seconds: u32) {
        let _ = self.0.set_tcp_nodelay(true);
        if keepalive_seconds > 0 {
            let idle = Duration::from_secs(keepalive_seconds.into());
            let probes = TcpKeepalive::new().with_time(idle).with_interval((idle / 3).max(Duration::from_secs(1)));
            let _ = self.0.set_tcp_keepalive(&probes.with_retries(3));
        }
    }

    pub fn set_nonblocking(&self) -> io::Result<()> {
        self.0.set_nonblocking(true)
    }

    pub fn set_blocking(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_nonblocking(false)?;
        self.0.set_write_timeout(timeout)?;
        self.set_read_timeout(timeout)
    }

    pub fn set_read_timeout(&self, timeout: Option<Duration>) -> io::Result<()> {
        self.0.set_read_timeout(timeout)
    }

    pub fn try_clone(&self) -> io::Result<Self> {
        self.0.try_clone().map(Self)
    }

    /// Ends every read and write, on all clones.
    pub fn shut_down(&self) {
        let _ = self.0.shutdown(Shutdown::Both);
    }

    pub fn ends(&self) -> Ends {
        let plain = |address: io::Result<SockAddr>| {
            address.ok()?.as_socket().map(|address| SocketAddr::new(address.ip().to_canonical(), address.port()))
        };
        Ends { peer: plain(self.0.peer_addr()), local: plain(self.0.local_addr()), descriptor: self.as_raw_fd() }
    }
}

impl AsRawFd for Stream {
    fn as_raw_fd(&self) -> RawFd {
        self.0.as_raw_fd()
    }
}

impl Read for Stream {
    #[inline]
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        self.0.read(buffer)
    }
}

impl Write for Stream {
    #[inline]
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        self.0.send(bytes)
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
