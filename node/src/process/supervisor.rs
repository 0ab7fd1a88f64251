//! Telling systemd how the node is doing.

use std::ffi::OsStr;
use std::io;
use std::os::unix::ffi::OsStrExt;

use slotwise_config::{Settings, Supervisor};
use socket2::{Domain, SockAddr, Socket, Type};
use tracing::warn;

/// The address that systemd listens on, if we are to report to it.
fn address(settings: &Settings) -> Option<Vec<u8>> {
    let is_wanted = matches!(settings.supervised, Supervisor::Systemd | Supervisor::Auto);
    let mut address = std::env::var_os("NOTIFY_SOCKET").filter(|_| is_wanted)?.into_encoded_bytes();
    // A leading `@` stands for the zero byte of an abstract address.
    if address.starts_with(b"@") {
        address[0] = 0;
    }
    Some(address)
}

pub fn is_supervised(settings: &Settings) -> bool {
    address(settings).is_some()
}

pub(super) fn report_ready(settings: &Settings) {
    if let Some(address) = address(settings)
        && let Err(cause) = send(&address, b"READY=1\nSTATUS=Ready to accept connections\n")
    {
        warn!("Cannot tell systemd that the node is ready: {cause}");
    }
}

fn send(address: &[u8], message: &[u8]) -> io::Result<usize> {
    Socket::new(Domain::UNIX, Type::DGRAM, None)?.send_to(message, &SockAddr::unix(OsStr::from_bytes(address))?)
}
