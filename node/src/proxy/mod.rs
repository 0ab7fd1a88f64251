//! `proxy-port`: the whole cluster as one standalone server.
//!
//! The proxy has event loops of its own, and reaches every node, this one too, through that node's client port. So a
//! forwarded command meets the same checks and pauses as any other, and the client port pays nothing.
//!
//! A `caller` reads a client's requests, and its `conversation` turns each into parts of a `batch`. The parts travel over
//! `upstream` links as the bytes that the client sent, and their answers come back as the bytes that the node sent.

mod batch;
mod caller;
mod conversation;
mod event_loop;
mod frame;
mod kind;
mod merge;
mod passwords;
mod retry;
mod scan;
mod scripts;
mod slot_map;
mod transaction;
mod upstream;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr};
use std::sync::{Arc, OnceLock};

pub use scan::scan_served_slots;
use slotwise_config::Settings;
pub use upstream::tell_from_refusal;

use self::event_loop::EventLoop;
use self::kind::Kind;
use self::passwords::Passwords;
use self::scripts::Scripts;
use self::slot_map::SlotMap;
use self::upstream::Links;
use crate::client::Mailbox;
use crate::cluster::Cluster;
use crate::dispatch::Executor;
use crate::net::Listener;
use crate::node::Node;
use crate::process::{StartError, spawn};

/// The port, bound but not served yet.
pub struct Proxy {
    listeners: Vec<Listener>,
}

/// What all of the proxy's threads use.
struct Shared {
    node: &'static Node,
    cluster: &'static Cluster,
    /// By the command's number.
    kinds: Vec<Kind>,
    passwords: Passwords,
    scripts: Scripts,
    /// Where this node reaches its own client port.
    own_ip: IpAddr,
    mailboxes: OnceLock<Vec<Arc<Mailbox>>>,
}

/// What the callers of one thread use.
struct Hub {
    shared: &'static Shared,
    executor: Executor,
    map: SlotMap,
    links: Links,
}

impl Proxy {
    pub fn bind(settings: &Settings) -> Result<Self, StartError> {
        if settings.proxy_port != 0 && !settings.cluster_enabled {
            return Err(StartError::Cluster("proxy-port needs cluster-enabled yes".into()));
        }
        Ok(Self { listeners: Listener::open(settings, settings.proxy_port, settings.tls_cluster)? })
    }

    pub fn start(mut self, node: &'static Node) -> io::Result<()> {
        let (Some(cluster), Some(listener)) = (&node.cluster, self.listeners.first()) else { return Ok(()) };
        let shared: &'static Shared = Box::leak(Box::new(Shared {
            node,
            cluster,
            kinds: node.commands.all().iter().map(Kind::of).collect(),
            passwords: Passwords::default(),
            scripts: Scripts::default(),
            own_ip: own_ip(listener)?,
            mailboxes: OnceLock::new(),
        }));
        let loops =
            (0..node.settings().io_threads).map(|_| EventLoop::new(shared, std::mem::take(&mut self.listeners)));
        let loops = loops.collect::<io::Result<Vec<_>>>()?;
        shared.mailboxes.get_or_init(|| loops.iter().map(EventLoop::mailbox).collect());
        loops.into_iter().enumerate().try_for_each(|(number, each)| spawn(&format!("proxy-{number}"), || each.run()))
    }
}

/// The client port is bound to the same addresses as the proxy's.
fn own_ip(listener: &Listener) -> io::Result<IpAddr> {
    Ok(match listener.socket.local_addr()?.as_socket().ok_or(io::ErrorKind::AddrNotAvailable)?.ip() {
        ip if !ip.is_unspecified() => ip,
        ip if ip.is_ipv4() => Ipv4Addr::LOCALHOST.into(),
        _ => Ipv6Addr::LOCALHOST.into(),
    })
}

/// The text of `INFO` without what would send a client looking for a cluster or for a primary.
pub fn as_standalone(info: &[u8]) -> Vec<u8> {
    const OF_REPLICAS: [&str; 6] =
        ["master_host", "master_port", "master_link", "master_last", "master_sync", "slave_"];
    let is_kept = |line: &&[u8]| !OF_REPLICAS.iter().any(|name| line.starts_with(name.as_bytes()));
    let lines = info.split_inclusive(|byte| *byte == b'\n').filter(is_kept).map(|line| match line {
        b"redis_mode:cluster\r\n" => &b"redis_mode:standalone\r\n"[..],
        b"server_mode:cluster\r\n" => b"server_mode:standalone\r\n",
        b"cluster_enabled:1\r\n" => b"cluster_enabled:0\r\n",
        b"role:slave\r\n" => b"role:master\r\n",
        line => line,
    });
    lines.collect::<Vec<&[u8]>>().concat()
}
