//! Listening sockets, non-blocking.

use std::fs::Permissions;
use std::io;
use std::net::SocketAddr;
use std::os::fd::AsRawFd;
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::sync::OnceLock;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use parking_lot::Mutex;
use slotwise_config::Settings;
use slotwise_names::group_id;
use socket2::{Domain, SockAddr, Socket, Type};
use tracing::debug;

use super::Stream;
use crate::process::StartError;
use crate::tls::{Role, Tls};

/// Where clients connect. `CONFIG SET` can move the TCP ones.
#[derive(Default)]
pub struct Listeners {
    pub(super) open: Mutex<Vec<Listener>>,
    /// That of the loop that accepts, and the token under which it does.
    poller: OnceLock<(Registry, Token)>,
}

impl Listeners {
    pub(super) fn start(&self, listeners: Vec<Listener>, registry: Registry, token: Token) -> io::Result<()> {
        self.poller.get_or_init(|| (registry, token));
        self.add(&mut self.open.lock(), listeners)
    }

    /// On failure it goes back to the old addresses.
    pub fn relocate(&self, old: &Settings, new: &Settings) -> Result<(), StartError> {
        let mut open = self.open.lock();
        open.retain(|listener| listener.socket.local_addr().is_ok_and(|address| address.is_unix()));
        let mut listen = |settings| Ok(self.add(&mut open, Listener::open_tcp(settings)?)?);
        listen(new).or_else(|cause| listen(old).and(Err(cause)))
    }

    fn add(&self, open: &mut Vec<Listener>, listeners: Vec<Listener>) -> io::Result<()> {
        let (registry, token) = self.poller.get().expect("no command runs before the loops do");
        for listener in listeners {
            registry.register(&mut SourceFd(&listener.socket.as_raw_fd()), *token, Interest::READABLE)?;
            open.push(listener);
        }
        Ok(())
    }
}

pub struct Listener {
    pub socket: Socket,
    is_tls: bool,
}

impl Listener {
    pub fn open_all(settings: &Settings) -> Result<Vec<Self>, StartError> {
        let mut listeners = Self::open_tcp(settings)?;
        listeners.extend(listen_on_path(settings)?.map(|socket| Self { socket, is_tls: false }));
        Ok(listeners)
    }

    fn open_tcp(settings: &Settings) -> Result<Vec<Self>, StartError> {
        let plain = listen_on_all(settings, settings.port)?.into_iter();
        let tls = Self::open(settings, settings.tls_port, true)?;
        Ok(plain.map(|socket| Self { socket, is_tls: false }).chain(tls).collect())
    }

    pub fn open(settings: &Settings, port: u16, is_tls: bool) -> Result<Vec<Self>, StartError> {
        Ok(listen_on_all(settings, port)?.into_iter().map(|socket| Self { socket, is_tls }).collect())
    }

    /// The handshake is left to the event loop's reads.
    pub fn accept(&self, tls: &Tls) -> io::Result<Stream> {
        let mut stream = Stream::accept(&self.socket)?;
        if self.is_tls {
            stream.secure(tls.session(Role::ClientPort)?);
        }
        Ok(stream)
    }
}

/// Listens on `port` at each `bind` address, or nowhere if it is 0. An address marked `-` may be missing.
pub fn listen_on_all(settings: &Settings, port: u16) -> Result<Vec<Socket>, StartError> {
    let mut listeners = Vec::new();
    for entry in settings.bind.iter().filter(|entry| port != 0 && !entry.is_empty()) {
        let host = match entry.strip_prefix('-').unwrap_or(entry) {
            "*" => "0.0.0.0",
            "::*" => "::",
            host => host,
        };
        match resolve(host, port).and_then(|address| listen(&address.into(), settings)) {
            Ok(listener) => listeners.push(listener),
            Err(cause) if entry.starts_with('-') && cause.kind() != io::ErrorKind::AddrInUse => {
                debug!("Not listening on {host}: {cause}");
            }
            Err(source) => return Err(StartError::Listen { address: format!("{host}:{port}"), source }),
        }
    }
    Ok(listeners)
}

fn listen_on_path(settings: &Settings) -> Result<Option<Socket>, StartError> {
    let Some(path) = &settings.unixsocket else { return Ok(None) };
    let open = || {
        if path.symlink_metadata().is_ok_and(|stale| stale.file_type().is_socket()) {
            std::fs::remove_file(path)?;
        }
        let listener = listen(&SockAddr::unix(path)?, settings)?;
        if !settings.unixsocketgroup.is_empty() {
            std::os::unix::fs::chown(path, None, Some(group_id(&settings.unixsocketgroup)?))?;
        }
        if settings.unixsocketperm != 0 {
            std::fs::set_permissions(path, Permissions::from_mode(settings.unixsocketperm))?;
        }
        Ok(Some(listener))
    };
    open().map_err(|source| StartError::Listen { address: path.display().to_string(), source })
}

fn resolve(host: &str, port: u16) -> io::Result<SocketAddr> {
    slotwise_names::resolve(host, port)?
        .into_iter()
        .min_by_key(SocketAddr::is_ipv6)
        .ok_or(io::ErrorKind::AddrNotAvailable.into())
}

fn listen(address: &SockAddr, settings: &Settings) -> io::Result<Socket> {
    let socket = Socket::new(address.domain(), Type::STREAM, None)?;
    if address.domain() == Domain::IPV6 {
        socket.set_only_v6(true)?;
    }
    socket.set_reuse_address(true)?;
    socket.bind(address)?;
    #[cfg(target_os = "linux")]
    if settings.socket_mark_id != 0
        && let Err(cause) = socket.set_mark(settings.socket_mark_id)
    {
        tracing::warn!("Cannot set socket-mark-id, which needs CAP_NET_ADMIN: {cause}");
    }
    socket.listen(settings.tcp_backlog.try_into().unwrap_or(i32::MAX))?;
    socket.set_nonblocking(true)?;
    Ok(socket)
}
