//! Sentinel mode: runs the engine of `slotwise_sentinel` on real sockets, a real clock and the config file.
//!
//! Any thread may run a step, under one lock, and then carries out its output. That includes writing the file, so
//! nothing leaves before the state behind it is on disk. A disk that stalls for long makes the Sentinel tilt.

mod config_file;
mod link;
mod network;
mod scripts;

use std::net::IpAddr;
use std::path::{Path, PathBuf};
use std::sync::OnceLock;
use std::time::Instant;

use parking_lot::Mutex;
pub use scripts::can_run;
use slotwise_config::Settings;
use slotwise_sentinel::{Engine, Event, Fields, Importance, Listener};
use tracing::{debug, error, info, warn};

use self::network::Network;
use self::scripts::Scripts;
use crate::node::Node;

/// What Redis exits with for `SENTINEL SIMULATE-FAILURE`.
const SIMULATED_CRASH: i32 = 99;

pub struct Sentinel {
    state: Mutex<State>,
    file: PathBuf,
    started: Instant,
    running: OnceLock<(&'static Node, Network)>,
}

struct State {
    engine: Engine,
    scripts: Scripts,
    is_failing_to_save: bool,
}

impl Sentinel {
    /// `None` unless the settings are a Sentinel's.
    pub fn open(settings: &Settings, file: Option<&Path>) -> Result<Option<Self>, String> {
        let Some(file) = file.filter(|_| settings.is_sentinel()) else { return Ok(None) };
        let config = config_file::read(settings, file)?;
        let port = if settings.tls_replication && settings.tls_port != 0 { settings.tls_port } else { settings.port };
        let listener = Listener { port, password: settings.requirepass.clone() };
        let seed = getrandom::u64().unwrap_or_else(|_| fastrand::u64(..));
        let engine = Engine::new(config, listener, 0, seed);
        let state = Mutex::new(State { engine, scripts: Scripts::default(), is_failing_to_save: false });
        Ok(Some(Self { state, file: file.to_owned(), started: Instant::now(), running: OnceLock::new() }))
    }

    pub fn start(&'static self, node: &'static Node) -> Result<(), String> {
        let cannot_start = |cause| format!("cannot start the Sentinel's links: {cause}");
        let (network, worker) = Network::new(node, self).map_err(cannot_start)?;
        self.running.get_or_init(|| (node, network));
        let (id, saved) = self.act_durably(|engine| engine.id());
        saved?;
        info!("Sentinel ID is {id}");
        crate::process::spawn("sentinel", move || worker.run()).map_err(cannot_start)
    }

    pub fn act<R>(&self, step: impl FnOnce(&mut Engine) -> R) -> R {
        self.act_durably(step).0
    }

    /// Also says how saving went, if the step asked for that.
    pub fn act_durably<R>(&self, step: impl FnOnce(&mut Engine) -> R) -> (R, Result<(), String>) {
        let mut state = self.state.lock();
        state.engine.observe(self.now_ms());
        let result = step(&mut state.engine);
        (result, self.running.get().map_or(Ok(()), |(node, network)| self.carry_out(&mut state, node, network)))
    }

    /// The names and values of `INFO sentinel`.
    pub fn info(&self) -> Vec<(String, String)> {
        let mut fields = self.act(|engine| engine.summary()).0;
        let state = self.state.lock();
        fields.extend(state.scripts.summary());
        let groups = state.engine.group_summaries().enumerate().map(|(index, text)| (format!("master{index}"), text));
        fields.into_iter().map(|(name, value)| (name.to_owned(), value)).chain(groups).collect()
    }

    /// Each one's command line and state.
    pub fn pending_scripts(&self) -> Vec<(Vec<String>, Fields)> {
        self.state.lock().scripts.describe(self.now_ms())
    }

    fn tend_scripts(&self, node: &Node) {
        let State { engine, scripts, .. } = &mut *self.state.lock();
        scripts.tend(self.now_ms(), engine.timing()).iter().for_each(|event| publish(node, event));
    }

    fn now_ms(&self) -> u64 {
        self.started.elapsed().as_millis() as u64
    }

    fn carry_out(&self, state: &mut State, node: &Node, network: &Network) -> Result<(), String> {
        let output = state.engine.poll_output();
        let saved = if output.must_save { self.save(state, node) } else { Ok(()) };
        output.events.iter().for_each(|event| publish(node, event));
        if output.must_crash {
            warn!("Crashing, as SENTINEL SIMULATE-FAILURE has asked");
            std::process::exit(SIMULATED_CRASH);
        }
        output.scripts.into_iter().for_each(|script| state.scripts.add(script));
        network.transmit(output.transmits);
        saved
    }

    fn save(&self, state: &mut State, node: &Node) -> Result<(), String> {
        let saved = config_file::write(node, &self.file, &state.engine.config());
        state.engine.handle_saved(saved.is_ok());
        match (&saved, std::mem::replace(&mut state.is_failing_to_save, saved.is_err())) {
            (Err(cause), false) => error!("This Sentinel cannot vote until its state is saved: {cause}"),
            (Ok(()), true) => info!("The Sentinel's state is being saved again"),
            _ => {}
        }
        saved
    }
}

fn publish(node: &Node, event: &Event) {
    let Event { name, text } = event;
    match event.importance() {
        Importance::Detail => debug!("{name} {text}"),
        Importance::Notice => info!("{name} {text}"),
        Importance::Warning => warn!("{name} {text}"),
    }
    node.channels.publish(name.as_bytes(), text.as_bytes(), false);
}

/// Blocks. Of several addresses it takes the lowest, IPv4 first, so that all Sentinels take the same.
pub fn resolve(host: &str) -> Option<IpAddr> {
    slotwise_names::resolve(host, 0).ok()?.iter().map(|address| address.ip()).min()
}
