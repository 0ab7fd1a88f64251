//! Sockets: listeners, the event loops that serve clients, blocking links to other nodes, and the admin port.

mod admin;
mod arrival;
mod connection;
mod event_loop;
mod held;
mod listener;
mod outgoing;
mod peer;
pub mod secret;
mod stream;

use std::convert::Infallible;
use std::io;

pub use arrival::{accept_all, admit};
pub use connection::{Connection, Fate, Readiness};
pub use event_loop::serve_others;
pub use listener::{Listener, Listeners, listen_on_all};
pub use outgoing::apply_socket_settings;
pub use peer::{Answer, Peer, is_timeout};
use slotwise_config::Settings;
pub use stream::{Ends, Stream};

use self::event_loop::EventLoop;
use crate::node::Node;
use crate::process::{StartError, spawn};

/// The ports, bound but not served yet.
pub struct Server {
    clients: Vec<Listener>,
    admin: Vec<socket2::Socket>,
}

impl Server {
    pub fn bind(settings: &Settings) -> Result<Self, StartError> {
        let clients = Listener::open_all(settings)?;
        if clients.is_empty() {
            return Err(StartError::NoListener);
        }
        Ok(Self { clients, admin: listen_on_all(settings, settings.admin_port)? })
    }

    /// The calling thread becomes the first event loop, which also accepts for the others.
    pub fn run(self, node: &'static Node) -> io::Result<Infallible> {
        admin::start(node, self.admin)?;
        let first = EventLoop::new(node, self.clients)?;
        let others = (1..node.settings().io_threads)
            .map(|_| EventLoop::new(node, Vec::new()))
            .collect::<io::Result<Vec<_>>>()?;
        node.clients.mailboxes.get_or_init(|| [&first].into_iter().chain(&others).map(EventLoop::mailbox).collect());
        for (number, other) in (1..).zip(others) {
            spawn(&format!("loop-{number}"), move || other.run())?;
        }
        first.run()
    }
}
