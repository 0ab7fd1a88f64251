//! From settings to a node that serves.

use std::convert::Infallible;
use std::io;
use std::path::{Path, PathBuf};
use std::time::Duration;

use slotwise_config::{Durability, Loaded, Settings};
use tracing::{error, info, warn};

use super::{allocator, logging, os, shutdown, supervisor};
use crate::net::Server;
use crate::node::Node;
use crate::proxy::Proxy;
use crate::replication::Primary;
use crate::{persistence, upkeep};

/// Files, links and listeners that are not clients.
const RESERVED_DESCRIPTORS: u32 = 128;

/// The first clients wait this long for the data, so that a node with little of it never answers `LOADING`.
const QUICK_LOAD: Duration = Duration::from_millis(200);

#[derive(Debug, thiserror::Error)]
pub enum StartError {
    #[error("cannot {action} {}: {source}", path.display())]
    File { action: &'static str, path: PathBuf, source: io::Error },
    #[error("cannot listen on {address}: {source}")]
    Listen { address: String, source: io::Error },
    #[error("there is nothing to listen on: set port, tls-port or unixsocket")]
    NoListener,
    #[error("replicaof is not allowed in cluster mode: use CLUSTER REPLICATE")]
    ReplicaOfInCluster,
    #[error("durability sync needs cluster-enabled yes")]
    SyncOutsideCluster,
    #[error("{0}")]
    Cluster(String),
    #[error("{0}")]
    Access(String),
    #[error("{0}")]
    Sentinel(String),
    #[error(transparent)]
    System(#[from] io::Error),
}

impl StartError {
    pub(super) fn file(action: &'static str, path: &Path) -> impl FnOnce(io::Error) -> Self {
        move |source| Self::File { action, path: path.to_owned(), source }
    }
}

/// Runs a node until it is shut down, which ends the process.
pub fn serve(loaded: Loaded) -> Result<Infallible, StartError> {
    let Loaded { mut settings, file, ignored } = loaded;
    if settings.cluster_enabled && settings.replicaof.is_some() {
        return Err(StartError::ReplicaOfInCluster);
    }
    if settings.durability == Durability::Sync && !settings.cluster_enabled {
        return Err(StartError::SyncOutsideCluster);
    }
    shutdown::restart::prepare();
    std::env::set_current_dir(&settings.dir).map_err(StartError::file("enter", &settings.dir))?;
    logging::start(&settings)?;
    slotwise_names::keep_modules_out();
    crate::net::apply_socket_settings(&settings);
    abort_on_panic();
    info!("Slotwise {} is starting", crate::VERSION);
    if !ignored.is_empty() {
        info!("These settings have no meaning here, and are ignored: {}", ignored.join(", "));
    }
    fit_clients_to_descriptors(&mut settings);
    let logs_elsewhere = settings.logfile.is_some();
    start(settings, file).inspect_err(|cause| {
        if logs_elsewhere {
            error!("Cannot start: {cause}");
        }
    })
}

fn start(settings: Settings, file: Option<PathBuf>) -> Result<Infallible, StartError> {
    let node: &'static Node = Box::leak(Box::new(Node::new(settings, file)?));
    let settings = node.settings();
    let (server, proxy) = (Server::bind(&settings)?, Proxy::bind(&settings)?);
    // Only now, so that whoever started us sees the likely errors; and before any thread, which would not survive it.
    if settings.daemonize && !supervisor::is_supervised(&settings) {
        os::daemonize()?;
    }
    allocator::return_memory_in_background();
    if let Some(path) = &settings.pidfile
        && let Err(cause) = std::fs::write(path, format!("{}\n", std::process::id()))
    {
        warn!("Cannot write the pidfile {}: {cause}", path.display());
    }
    info!("Running with PID: {}. Server initialized", std::process::id());
    shutdown::watch_signals(node)?;

    // The node's role is settled between these two tasks, while clients still see it loading.
    let loading = node.persistence.start_loading();
    match &node.sentinel {
        Some(sentinel) => sentinel.start(node).map_err(StartError::Sentinel)?,
        None => node.tasks.run(persistence::load_at_start),
    }
    if let Some((host, port)) = settings.replicaof.clone() {
        node.set_primary_soon(Some(Primary { host, port, id: None }));
    }
    if let Some(cluster) = &node.cluster {
        cluster.start(node).map_err(StartError::Cluster)?;
    }
    let (has_loaded, load) = std::sync::mpsc::channel::<()>();
    node.tasks.run(move |node| {
        node.lead_unless_following(&mut node.keyspace.lock(slotwise_store::LockSet::ALL));
        drop((loading, has_loaded));
        announce_readiness(&node.settings());
        supervisor::report_ready(&node.settings());
    });
    node.tasks.start(node)?;
    upkeep::start(node)?;
    node.tls.watch()?;
    proxy.start(node)?;
    _ = load.recv_timeout(QUICK_LOAD);
    Ok(server.run(node)?)
}

/// Test tools wait for these lines exactly as Redis writes them, with the star that marks a notice in its log.
fn announce_readiness(settings: &Settings) {
    let ways = [("tcp", settings.port != 0), ("unix", settings.unixsocket.is_some()), ("tls", settings.tls_port != 0)];
    for (way, _) in ways.into_iter().filter(|(_, is_open)| *is_open) {
        info!("* Ready to accept connections {way}");
    }
}

/// A panic may leave a command half applied. No other thread may go on with that data, in any build.
fn abort_on_panic() {
    let print = std::panic::take_hook();
    std::panic::set_hook(Box::new(move |panic| {
        error!("This is a bug in Slotwise {}: {panic}", crate::VERSION);
        print(panic);
        std::process::abort();
    }));
}

fn fit_clients_to_descriptors(settings: &mut Settings) {
    let allowed = os::raise_descriptor_limit(u64::from(settings.maxclients) + u64::from(RESERVED_DESCRIPTORS));
    let clients = u32::try_from(allowed).unwrap_or(u32::MAX).saturating_sub(RESERVED_DESCRIPTORS).max(1);
    if clients < settings.maxclients {
        warn!("Only {allowed} files may be open, so maxclients is {clients}; raise `ulimit -n` for more");
        settings.maxclients = clients;
    }
}
