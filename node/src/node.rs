//! Everything that a node's threads share.
//!
//! Locks are taken in this order: slots, then migrations, then the cluster engine, then the log, then the journal.
//! The others are leaves.

use std::path::PathBuf;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering};
use std::time::Instant;

use parking_lot::Mutex;
use slotwise_config::Settings;
use slotwise_store::{Keyspace, LockSet};

use crate::access::Access;
use crate::client::{Clients, Pause};
use crate::cluster::{Cluster, Health};
use crate::diagnostics::Diagnostics;
use crate::dispatch::{Busy, CommandTable};
use crate::durability::Durability;
use crate::holds::Holds;
use crate::id::random_id;
use crate::interest::Interest;
use crate::migration::Migrations;
use crate::net::Listeners;
use crate::persistence::Persistence;
use crate::persistence::aof::Aof;
use crate::process::{Shutdown, StartError, Tasks};
use crate::pubsub::Channels;
use crate::replication::{Log, Replication};
use crate::scripting::Scripts;
use crate::sentinel::Sentinel;
use crate::stats::Stats;
use crate::tls::Tls;
use crate::upkeep::LocalWrites;

pub struct Node {
    pub keyspace: Keyspace,
    pub commands: CommandTable,
    pub config: Config,
    pub listeners: Listeners,
    pub clients: Clients,
    pub access: Access,
    pub tls: Tls,
    pub interest: Interest,
    pub channels: Channels,
    pub scripts: Scripts,
    pub busy: Busy,
    pub diagnostics: Diagnostics,
    pub pause: Pause,
    pub log: Log,
    pub replication: Replication,
    pub local_writes: LocalWrites,
    pub persistence: Persistence,
    pub aof: Aof,
    pub holds: Holds,
    pub durability: Durability,
    pub cluster: Option<Cluster>,
    pub sentinel: Option<Sentinel>,
    pub migrations: Migrations,
    pub stats: Stats,
    pub tasks: Tasks,
    pub shutdown: Shutdown,
    /// `DEBUG SET-ACTIVE-EXPIRE 0`.
    pub is_sweep_stopped: AtomicBool,
    pub run_id: String,
    pub started: Instant,
}

impl Node {
    pub fn new(settings: Settings, config_file: Option<PathBuf>) -> Result<Self, StartError> {
        let sentinel = Sentinel::open(&settings, config_file.as_deref()).map_err(StartError::Sentinel)?;
        let mut commands = match sentinel {
            Some(_) => CommandTable::new(&crate::commands::sentinel::families()),
            None => CommandTable::new(crate::commands::FAMILIES),
        };
        commands.rename(&settings).map_err(StartError::Access)?;
        let aof = Aof::new(&settings);
        Ok(Self {
            keyspace: Keyspace::default(),
            listeners: Listeners::default(),
            clients: Clients::default(),
            access: Access::new(&settings, &commands).map_err(StartError::Access)?,
            tls: Tls::new(&settings).map_err(StartError::Access)?,
            interest: Interest::default(),
            channels: Channels::default(),
            scripts: Scripts::default(),
            busy: Busy::default(),
            diagnostics: Diagnostics::default(),
            pause: Pause::default(),
            log: Log::new(&settings, Arc::clone(&aof.journal)),
            aof,
            holds: Holds::default(),
            durability: Durability::default(),
            replication: Replication::default(),
            local_writes: LocalWrites::default(),
            persistence: Persistence::new(),
            cluster: settings
                .cluster_enabled
                .then(|| Cluster::open(&settings))
                .transpose()
                .map_err(StartError::Cluster)?,
            sentinel,
            migrations: Migrations::default(),
            stats: Stats::new(commands.len()),
            tasks: Tasks::new(),
            shutdown: Shutdown::default(),
            is_sweep_stopped: AtomicBool::new(false),
            run_id: random_id(),
            started: Instant::now(),
            config: Config {
                current: Mutex::new(Arc::new(settings)),
                generation: AtomicU64::new(0),
                file: config_file,
            },
            commands,
        })
    }

    pub fn settings(&self) -> Arc<Settings> {
        Arc::clone(&self.config.current.lock())
    }

    /// As `INFO` and `HELLO` name it.
    pub fn mode(&self) -> &'static str {
        match (&self.cluster, &self.sentinel) {
            (Some(_), _) => "cluster",
            (_, Some(_)) => "sentinel",
            _ => "standalone",
        }
    }

    /// Replaces the settings with what `change` makes of them, and passes them to the parts that keep a copy.
    pub fn change_settings<E>(&self, change: impl FnOnce(&Settings) -> Result<Settings, E>) -> Result<(), E> {
        static ONE_AT_A_TIME: Mutex<()> = Mutex::new(());
        let _turn = ONE_AT_A_TIME.lock();
        let old = self.settings();
        let settings = Arc::new(change(&old)?);
        *self.config.current.lock() = Arc::clone(&settings);
        self.config.generation.fetch_add(1, Ordering::Release);
        crate::process::apply_log_settings(&settings);
        crate::net::apply_socket_settings(&settings);
        self.access.apply_settings(&old, &settings);
        self.interest.tracking.shrink_to(settings.tracking_table_max_keys);
        self.log.apply_settings(&settings);
        self.apply_aof_settings(&settings);
        if let Some(cluster) = &self.cluster {
            cluster.apply_settings(&settings);
        }
        Ok(())
    }

    /// Whether the node may change its data unasked: expire, evict, purge. Ask while holding the keys' locks.
    #[inline]
    pub fn may_write(&self) -> bool {
        !self.replication.is_replica()
            && !self.pause.stops_writes()
            && !self.persistence.is_loading()
            && !self.is_recovering()
    }

    /// Whether this is a restarted primary that does not know yet if a replica is ahead of it.
    #[inline]
    pub fn is_recovering(&self) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| cluster.health() == Health::Recovering)
    }

    /// Returns once every command that was running has ended. Later ones see what the caller did before.
    pub fn wait_for_running_commands(&self) {
        drop(self.keyspace.lock(LockSet::ALL));
    }
}

pub struct Config {
    current: Mutex<Arc<Settings>>,
    generation: AtomicU64,
    pub file: Option<PathBuf>,
}

impl Config {
    /// Changes whenever the settings do, so that a thread can keep a copy.
    #[inline]
    pub fn generation(&self) -> u64 {
        self.generation.load(Ordering::Acquire)
    }
}
