//! The sockets with which the node calls others.

use std::io;
use std::net::SocketAddr;

use parking_lot::Mutex;
use slotwise_config::Settings;
use socket2::{Domain, Socket, Type};
use tracing::warn;

/// Every kind of link is concerned, so it is kept for the process, as the log's settings are.
static SOURCE: Mutex<Source> = Mutex::new(Source { name: String::new(), addresses: Vec::new(), has_failed: false });

struct Source {
    /// `bind-source-addr`.
    name: String,
    addresses: Vec<SocketAddr>,
    has_failed: bool,
}

pub fn apply_socket_settings(settings: &Settings) {
    let name = &settings.bind_source_addr;
    if SOURCE.lock().name != *name {
        let addresses = if name.is_empty() { Ok(Vec::new()) } else { slotwise_names::resolve(name, 0) };
        let addresses = addresses.inspect_err(|cause| warn!("Cannot use bind-source-addr {name}: {cause}"));
        *SOURCE.lock() = Source { name: name.clone(), addresses: addresses.unwrap_or_default(), has_failed: false };
    }
}

/// As in Redis, a source address that cannot be had does not stop the call.
pub(super) fn socket_for(target: SocketAddr) -> io::Result<Socket> {
    let socket = Socket::new(Domain::for_address(target), Type::STREAM, None)?;
    let mut source = SOURCE.lock();
    if let Some(address) = source.addresses.iter().copied().find(|address| address.is_ipv4() == target.is_ipv4())
        && let Err(cause) = socket.bind(&address.into())
        && !std::mem::replace(&mut source.has_failed, true)
    {
        warn!("Cannot use bind-source-addr {}, so the system chooses the address: {cause}", source.name);
    }
    Ok(socket)
}
