//! New clients: accepting them, and letting them in or not.

use std::io::{self, Write};
use std::os::fd::AsRawFd;
use std::sync::Arc;

use mio::unix::SourceFd;
use mio::{Interest, Registry, Token};
use tracing::warn;

use super::{Connection, Listener, Stream};
use crate::client::{Mailbox, Wakeup};
use crate::node::Node;
use crate::stats::Stat;

const PROTECTED_MODE: &str = "DENIED Slotwise is in protected mode, because protected-mode is yes and no password is \
    set, so it serves only this machine. To serve others, set requirepass. To do so without a password, run \
    'CONFIG SET protected-mode no' from this machine, or start with '--protected-mode no'.";

/// Deals the waiting clients to the event loops in turn. `accepted` counts them.
pub fn accept_all(node: &Node, listeners: &[Listener], mailboxes: &[Arc<Mailbox>], accepted: &mut usize) {
    for listener in listeners {
        loop {
            match listener.accept(&node.tls) {
                Ok(stream) => {
                    *accepted += 1;
                    mailboxes[*accepted % mailboxes.len()].post(|mail| mail.accepted.push(stream));
                }
                Err(cause) if cause.kind() == io::ErrorKind::ConnectionAborted => {}
                Err(cause) if cause.kind() == io::ErrorKind::WouldBlock => break,
                Err(cause) => break warn!("Cannot accept a client: {cause}"),
            }
        }
    }
}

/// Makes it a client of the event loop that has this poller and mailbox, unless it is refused.
pub fn admit(
    node: &'static Node,
    mut stream: Stream,
    poller: &Registry,
    mailbox: Arc<Mailbox>,
    token: usize,
) -> Option<Connection> {
    let (settings, ends) = (node.settings(), stream.ends());
    stream.set_nonblocking().ok()?;
    let refusal = if node.clients.len() >= settings.maxclients as usize {
        Some("ERR max number of clients reached")
    } else {
        (settings.protected_mode && node.access.is_open() && !ends.is_local()).then_some(PROTECTED_MODE)
    };
    if let Some(refusal) = refusal {
        let _ = stream.write(format!("-{refusal}\r\n").as_bytes());
        node.stats.add(Stat::RejectedConnections, 1);
        return None;
    }
    stream.tune(settings.tcp_keepalive);
    let interest = Interest::READABLE | Interest::WRITABLE;
    let watched = poller.register(&mut SourceFd(&stream.as_raw_fd()), Token(token), interest);
    watched.inspect_err(|cause| warn!("Cannot watch a client: {cause}")).ok()?;
    let registration = node.clients.register(ends);
    *registration.wakeup.lock() = Wakeup::Loop(mailbox, token);
    node.stats.add(Stat::Connections, 1);
    Some(Connection::new(node, stream, registration))
}
