//! What all the groups of one Sentinel share.

use std::collections::BTreeMap;

use super::names::Name;
use crate::{Config, Event, LinkId, NodeId, Options, Output, Timing};

/// How peers reach this Sentinel, unless its options say otherwise.
#[derive(Debug, Clone, Default)]
pub struct Listener {
    pub port: u16,
    /// Its `requirepass`, which peers are taken to share.
    pub password: Vec<u8>,
}

/// The moments at which `SENTINEL SIMULATE-FAILURE` ends the process.
#[derive(Debug, Clone, Copy, Default)]
pub struct Crashes {
    pub after_election: bool,
    pub after_promotion: bool,
}

pub struct Local {
    pub id: NodeId,
    pub current_epoch: u64,
    pub options: Options,
    pub listener: Listener,
    pub timing: Timing,
    pub crashes: Crashes,
    pub now_ms: u64,
    pub ticked_at_ms: Option<u64>,
    pub tilted_at_ms: Option<u64>,
    pub tilts: u64,
    pub rng: fastrand::Rng,
    pub names: BTreeMap<String, Name>,
    /// The group of each open link.
    pub routes: BTreeMap<LinkId, String>,
    pub links_opened: usize,
    /// Set while the file is out of date.
    pub save_at_ms: Option<u64>,
    pub has_unsaved_promise: bool,
    pub output: Output,
}

impl Local {
    pub fn new(config: &Config, listener: Listener, now_ms: u64, seed: u64) -> Self {
        let mut rng = fastrand::Rng::with_seed(seed);
        let epochs = config.groups.iter().flat_map(|group| [group.config_epoch, group.leader_epoch]);
        Self {
            id: config.id.unwrap_or_else(|| NodeId::random(&mut rng)),
            current_epoch: epochs.fold(config.current_epoch, u64::max),
            options: config.options.clone(),
            listener,
            timing: Timing::default(),
            crashes: Crashes::default(),
            now_ms,
            ticked_at_ms: None,
            tilted_at_ms: None,
            tilts: 0,
            rng,
            names: BTreeMap::new(),
            routes: BTreeMap::new(),
            links_opened: 0,
            save_at_ms: None,
            has_unsaved_promise: false,
            output: Output::default(),
        }
    }

    pub fn since(&self, moment_ms: u64) -> u64 {
        self.now_ms.saturating_sub(moment_ms)
    }

    pub fn is_tilted(&self) -> bool {
        self.tilted_at_ms.is_some()
    }

    pub fn emit(&mut self, name: &'static str, text: String) {
        self.output.events.push(Event { name, text });
    }

    /// For what others would tell us again. It is saved with the next tick.
    pub fn remember(&mut self) {
        self.save_at_ms.get_or_insert(self.now_ms);
    }

    /// For what must be on disk before anybody hears of it.
    pub fn promise(&mut self) {
        (self.output.must_save, self.has_unsaved_promise) = (true, true);
    }

    pub fn adopt_epoch(&mut self, epoch: u64) {
        if epoch > self.current_epoch {
            self.current_epoch = epoch;
            self.remember();
            self.emit("+new-epoch", epoch.to_string());
        }
    }
}
