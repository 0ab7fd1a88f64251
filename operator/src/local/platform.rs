//! Does for processes what StatefulSets do for pods.

use std::collections::BTreeMap;

use super::Error;
use super::process::{self, Launcher, Process};
use super::state::State;
use crate::api::RedisClusterSpec;
use crate::node::Configured;
use crate::observation::{Member, Place, Presence, Shard};
use crate::platform::{Inventory, Platform};
use crate::settings::{ConfigFile, Settings};

pub struct Local {
    pub spec: RedisClusterSpec,
    launcher: Launcher,
    first_port: u16,
    /// Each shard's size, and what its nodes start with.
    shards: BTreeMap<u16, (u16, ConfigFile)>,
    processes: BTreeMap<Place, Process>,
    /// Last, so that the lock outlives the processes.
    pub state: State,
}

impl Local {
    /// Picks up the shards that an earlier run left, whatever the spec now says: they may hold slots.
    pub fn new(spec: RedisClusterSpec, state: State, first_port: u16) -> Result<Self, Error> {
        let launcher = Launcher {
            program: process::find_program()?,
            credentials: state.credentials_folder(),
            tls: spec.tls.is_some(),
            lock: state.nodes_lock()?,
        };
        let mut shards = BTreeMap::new();
        for place in state.places()? {
            let (size, _) = shards.entry(place.shard).or_insert((0, ConfigFile::new(&spec, spec.settings())));
            *size = place.ordinal.saturating_add(1).max(*size);
        }
        Ok(Self { spec, launcher, first_port, shards, processes: BTreeMap::new(), state })
    }

    /// Whether a node has ended, and something can be done about it now.
    pub fn needs_attention(&mut self) -> bool {
        self.processes.values_mut().any(|process| !process.is_running() && (process.stopping || process.may_start()))
    }

    /// Stops the nodes that `first` picks, then the rest.
    pub async fn stop(&mut self, first: impl Fn(Place) -> bool) {
        for turn in [true, false] {
            let mut due: Vec<_> = self.processes.iter_mut().filter(|(place, _)| first(**place) == turn).collect();
            due.iter_mut().for_each(|(_, process)| process.terminate());
            for (_, process) in due {
                process.wait().await;
            }
        }
    }

    fn is_wanted(&self, place: Place) -> bool {
        self.shards.get(&place.shard).is_some_and(|(size, _)| place.ordinal < *size)
    }

    fn clear_stopped(&mut self) -> Result<(), Error> {
        let stopped: Vec<_> = self.processes.extract_if(.., |_, it| it.stopping && !it.is_running()).collect();
        let mut unwanted = stopped.into_iter().map(|(place, _)| place).filter(|&place| !self.is_wanted(place));
        unwanted.try_for_each(|place| self.state.remove_node(place))
    }

    fn start_missing(&mut self) -> Result<(), Error> {
        for (&shard, (size, config)) in &self.shards {
            for place in (0..*size).map(|ordinal| Place { shard, ordinal }) {
                if !self.processes.contains_key(&place) {
                    let process = Process::new(self.state.node_folder(place), self.choose_port(place)?, config.clone());
                    self.processes.insert(place, process);
                }
            }
        }
        for process in self.processes.values_mut() {
            if !process.stopping && !process.is_running() && process.may_start() {
                process.start(&self.launcher)?;
            }
        }
        Ok(())
    }

    /// A node keeps its port from run to run if it can, and no newcomer takes it.
    fn choose_port(&self, place: Place) -> Result<u16, Error> {
        let former = |place| Process::former_port(&self.state.node_folder(place));
        let kept: Vec<u16> = self.state.places()?.into_iter().filter_map(former).collect();
        let mut candidates =
            former(place).into_iter().chain((self.first_port..u16::MAX).filter(|it| !kept.contains(it)));
        let usable = |&port: &u16| self.processes.values().all(|other| other.port != port) && process::is_free(port);
        candidates.find(usable).ok_or(Error::NoFreePort(self.first_port))
    }
}

impl Platform for Local {
    type Error = Error;

    async fn inventory(&mut self) -> Result<Inventory, Error> {
        let mut inventory = Inventory::default();
        // Noted before they are started again, or a node that cannot start would never be seen down.
        let mut ended = BTreeMap::new();
        for (&place, process) in &mut self.processes {
            if !process.is_running() && !process.stopping {
                ended.insert(place, Presence::Down { reason: process.last_words(), crashed: true });
            }
        }
        inventory.trouble = self.clear_stopped().and_then(|()| self.start_missing()).err().map(|it| it.to_string());
        let base = ConfigFile::new(&self.spec, Settings::new()).base;
        for (&shard, (size, config)) in &self.shards {
            let seen = Shard { size: *size, current: config.base == base, settings: config.custom.clone() };
            inventory.shards.insert(shard, seen);
        }
        for (&place, process) in &self.processes {
            let address = (!ended.contains_key(&place)).then(|| process.address());
            let member = Member {
                presence: ended.remove(&place).unwrap_or(Presence::Silent { reason: "it is starting".to_owned() }),
                stopping: process.stopping,
                host: None,
                published: true,
                current: process.config.base == base && !process.awaits_restart(),
                settings: process.config.custom.clone(),
                restart_for: process.restart_for.clone(),
            };
            inventory.members.insert(place, (member, address));
        }
        Ok(inventory)
    }

    /// A place is filled again only after its process has been seen to end.
    async fn may_still_run(&mut self, _: Place, _: &str) -> bool {
        false
    }

    async fn provision(&mut self, shard: u16, size: u16, settings: &Settings) -> Result<(), Error> {
        self.shards.insert(shard, (size, ConfigFile::new(&self.spec, settings.clone())));
        self.start_missing()
    }

    async fn shrink(&mut self, shard: u16, size: u16) -> Result<(), Error> {
        self.shards.entry(shard).and_modify(|(present, _)| *present = size);
        self.shards.retain(|_, (size, _)| *size > 0);
        let surplus = self.processes.iter_mut().filter(|(place, _)| place.shard == shard && place.ordinal >= size);
        surplus.for_each(|(_, process)| process.terminate());
        Ok(())
    }

    async fn restart(&mut self, place: Place) -> Result<(), Error> {
        self.processes.entry(place).and_modify(Process::terminate);
        Ok(())
    }

    async fn record(&mut self, place: Place, configured: Configured) -> Result<(), Error> {
        if let Some(process) = self.processes.get_mut(&place) {
            (process.config.custom, process.restart_for) = (configured.settings, configured.restart_for);
        }
        Ok(())
    }

    /// Nodes read the very files that the vault writes.
    async fn deliver(&mut self, _: Place, _: &str) -> Result<(), Error> {
        Ok(())
    }
}
