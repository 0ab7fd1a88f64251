//! The cluster engine's driver, and what the rest of the node asks of it.
//!
//! The engine sits behind one lock, held only for work in memory. The bus thread moves its packets, and another thread
//! writes `nodes.conf`. The request path reads `route` and `health`, which are plain atomic loads.
//!
//! A caller may hold slot locks while it takes the engine's, so nothing that holds the engine's may wait for a slot
//! lock. The engine's decisions are passed on only through calls that do not wait, after the routes that go with them.

mod admission;
mod bus;
mod driver;
mod faults;
mod link;
mod names;
mod outbox;
mod ports;
mod routes;
mod settings;
mod state_file;

use std::sync::OnceLock;

use bytes::Bytes;
pub use faults::{BusFaults, PacketFilter};
use parking_lot::{Condvar, Mutex};
pub use ports::Ports;
pub use routes::Route;
pub use slotwise_cluster::Health;
use slotwise_cluster::wire::Publication;
use slotwise_cluster::{Engine, Member, NodeId, Terms, Topology};
use slotwise_config::{EndpointType, Settings};
use socket2::Socket;

use self::driver::{Clock, State};
use self::routes::Routes;
use self::state_file::StateFile;
use crate::id::random_id;
use crate::net::listen_on_all;
use crate::node::Node;
use crate::persistence::aof;
use crate::process::spawn;

pub struct Cluster {
    state: Mutex<State>,
    /// Signalled when there is something to save, and when a save has ended.
    saving: Condvar,
    routes: Routes,
    pub ports: Ports,
    pub faults: Mutex<BusFaults>,
    file: StateFile,
    clock: Clock,
    /// Until the bus thread takes them.
    listeners: Mutex<Vec<Socket>>,
    running: OnceLock<Running>,
}

struct Running {
    node: &'static Node,
    bus: mio::Waker,
}

impl Cluster {
    /// Reads or creates `nodes.conf` and binds the bus. No thread is started yet: the process may still fork.
    pub fn open(settings: &Settings) -> Result<Self, String> {
        let ports = settings::ports(settings)?;
        let file = StateFile::lock(&settings.cluster_config_file)?;
        let listeners = listen_on_all(settings, settings::bus_port(settings)?).map_err(|cause| cause.to_string())?;
        let mut rng = fastrand::Rng::with_seed(u64::from_str_radix(&random_id()[..16], 16).unwrap_or_default());
        let (mut topology, clock) =
            (file.read()?.map_or_else(|| Topology::new(&mut rng), |read| ports.in_bus_order(read)), Clock::start());
        if !aof::exists(settings) {
            topology.ledger.kept_token = None;
        }
        let engine = Engine::new(topology, settings::for_engine(settings), clock.now_ms(), rng);
        file.write(&ports.file_text(engine.topology()))?;
        tracing::info!("This is cluster node {}", engine.topology().myself.id);
        Ok(Self {
            state: Mutex::new(State::new(engine, settings)),
            saving: Condvar::new(),
            routes: Routes::new(),
            ports,
            faults: Mutex::default(),
            file,
            clock,
            listeners: Mutex::new(listeners),
            running: OnceLock::new(),
        })
    }

    /// Starts the bus. If `nodes.conf` makes this a replica, `set_primary_soon` is called before this returns.
    pub fn start(&'static self, node: &'static Node) -> Result<(), String> {
        let start = || {
            let (bus, waker) = bus::Bus::new(node, self, std::mem::take(&mut self.listeners.lock()))?;
            self.running.get_or_init(|| Running { node, bus: waker });
            self.drive(|_| {});
            spawn("nodes.conf", || self.keep_saving())?;
            spawn("bus", || bus.run())
        };
        start().map_err(|cause| format!("cannot start the cluster bus: {cause}"))
    }

    pub fn apply_settings(&self, settings: &Settings) {
        self.state.lock().apply_settings(settings);
        self.act(|engine| engine.apply_settings(settings::for_engine(settings)));
    }

    #[inline]
    pub fn route(&self, slot: u16) -> Route {
        self.routes.route(slot)
    }

    /// Whether this shard is moving the slot key by key, in either direction.
    #[inline]
    pub fn is_open(&self, slot: u16) -> bool {
        self.routes.is_open(slot)
    }

    #[inline]
    pub fn health(&self) -> Health {
        self.routes.health()
    }

    /// Whether every slot has the same route, so that one key speaks for all.
    pub fn is_one_shard(&self) -> bool {
        self.routes.is_one_shard()
    }

    pub fn my_id(&self) -> NodeId {
        self.inspect(|engine| engine.topology().myself.id)
    }

    /// `host:port` for a `MOVED`.
    pub fn owner_endpoint(&self, slot: u16, is_tls: bool) -> Option<String> {
        self.endpoint_of(is_tls, |topology| topology.owner(slot))
    }

    /// `host:port` for an `ASK`.
    pub fn migration_target_endpoint(&self, slot: u16, is_tls: bool) -> Option<String> {
        self.endpoint_of(is_tls, |topology| topology.member(*topology.migrating.get(&slot)?))
    }

    fn endpoint_of(&self, is_tls: bool, find: impl FnOnce(&Topology) -> Option<&Member>) -> Option<String> {
        let state = self.state.lock();
        let member = find(state.engine.topology())?;
        Some(format!("{}:{}", preferred_host(member, state.endpoint_type), self.ports.of(member.address, is_tls)))
    }

    pub fn owner(&self, slot: u16) -> Option<NodeId> {
        self.inspect(|engine| engine.topology().owner(slot).map(|owner| owner.id))
    }

    /// The IP address of a known primary, and the port that other nodes use.
    pub fn primary_address(&self, id: NodeId) -> Option<(String, u16)> {
        let address =
            self.inspect(|engine| engine.topology().member(id).filter(|it| it.is_primary()).map(|it| it.address))?;
        Some((address.ip?.to_string(), self.ports.for_replication(address.port, address.second_port)))
    }

    /// Sends a message to the subscribers of every other node, or if it is sharded to those of this shard.
    pub fn publish(&self, channel: &[u8], message: &[u8], is_sharded: bool) {
        let (channel, message) = (Bytes::copy_from_slice(channel), Bytes::copy_from_slice(message));
        self.act(|engine| engine.publish(Publication { channel, message, is_sharded }));
    }

    /// The log has stopped at this offset, as `Node::pause_for_failover` was asked.
    pub fn writes_paused(&self, offset: u64) {
        self.act(|engine| engine.writes_paused(offset));
    }

    /// Asks the best replica to take over, unless one is doing so. Called every few milliseconds during a shutdown;
    /// false if no replica can. It stays true after a demotion, which reaches the node a moment later.
    pub fn request_handover(&self, is_asked_for: bool) -> bool {
        let request = if is_asked_for { Engine::request_any_successor } else { Engine::request_successor };
        self.act(|engine| !engine.topology().myself.is_primary() || request(engine))
    }

    /// For a replica that is about to replace its data: it is no longer the copy that it was.
    pub fn give_up_copy(&self) -> Result<(), String> {
        let (is_allowed, is_sync) = self.act(|engine| (engine.give_up_copy(), *engine.terms() != Terms::Async));
        is_allowed.then_some(()).ok_or("this node has been promoted")?;
        if is_sync { self.wait_until_saved() } else { Ok(()) }
    }
}

/// How clients are told to reach a node. Empty means the host that they asked.
pub fn preferred_host(member: &Member, endpoint_type: EndpointType) -> String {
    match endpoint_type {
        EndpointType::Ip => member.host(),
        EndpointType::Hostname if member.hostname.is_empty() => "?".into(),
        EndpointType::Hostname => member.hostname.clone(),
        EndpointType::UnknownEndpoint => String::new(),
    }
}
