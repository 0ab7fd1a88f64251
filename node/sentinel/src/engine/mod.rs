//! The state machine. Groups are independent of each other, but for the current epoch. Each file adds one concern to
//! [`Group`], and [`Group::step`] is the order in which they act.

mod commands;
mod discovery;
mod election;
mod failover;
mod failure;
mod group;
mod handover;
mod link;
mod links;
mod local;
mod member;
mod names;
mod probes;
mod repointing;
mod selection;
mod status;

use std::collections::BTreeMap;

pub use failover::FailoverMode;
pub use local::{Crashes, Listener};
pub use status::Fields;

use self::group::Group;
use self::local::Local;
use crate::{Config, NodeId, Options, Output, Refusal, Timing};

/// How long to wait before trying the disk again.
const SAVE_RETRY_MS: u64 = 1000;

pub struct Engine {
    local: Local,
    groups: BTreeMap<String, Group>,
}

impl Engine {
    pub fn new(config: Config, listener: Listener, now_ms: u64, seed: u64) -> Self {
        let mut engine = Self { local: Local::new(&config, listener, now_ms, seed), groups: BTreeMap::new() };
        config.groups.into_iter().for_each(|group| engine.add_group(group));
        engine.local.promise();
        engine
    }

    /// Call this before anything else, each time. The clock must never go back.
    ///
    /// A Sentinel that has itself been frozen would blame everyone for the silence. So after a gap between ticks it
    /// *tilts*: it goes on watching, and judges nothing until its observations are fresh again.
    pub fn observe(&mut self, now_ms: u64) {
        let local = &mut self.local;
        local.now_ms = now_ms;
        if local.ticked_at_ms.is_some_and(|at| local.since(at) > local.timing.tilt_trigger_ms) {
            (local.ticked_at_ms, local.tilted_at_ms) = (Some(now_ms), Some(now_ms));
            local.tilts += 1;
            local.emit("+tilt", "#tilt mode entered".into());
        }
    }

    pub fn handle_tick(&mut self) {
        let local = &mut self.local;
        local.ticked_at_ms = Some(local.now_ms);
        if local.tilted_at_ms.is_some_and(|at| local.since(at) >= local.timing.tilt_period_ms) {
            local.tilted_at_ms = None;
            local.emit("-tilt", "#tilt mode exited".into());
        }
        self.groups.values_mut().for_each(|group| group.step(local));
        local.output.must_save |= local.save_at_ms.is_some_and(|at| at <= local.now_ms);
        self.forget_unused_names();
    }

    /// Until a save succeeds, this Sentinel shows no vote and wins no election.
    pub fn handle_saved(&mut self, has_succeeded: bool) {
        self.local.has_unsaved_promise &= !has_succeeded;
        self.local.save_at_ms = (!has_succeeded).then_some(self.local.now_ms + SAVE_RETRY_MS);
    }

    pub fn poll_output(&mut self) -> Output {
        std::mem::take(&mut self.local.output)
    }

    pub fn config(&self) -> Config {
        let Local { id, current_epoch, ref options, .. } = self.local;
        let groups = self.groups.values().map(Group::config).collect();
        Config { id: Some(id), current_epoch, options: options.clone(), groups }
    }

    pub fn id(&self) -> NodeId {
        self.local.id
    }

    pub fn options(&self) -> &Options {
        &self.local.options
    }

    pub fn timing(&self) -> &Timing {
        &self.local.timing
    }

    fn group(&self, name: &[u8]) -> Result<&Group, Refusal> {
        str::from_utf8(name).ok().and_then(|name| self.groups.get(name)).ok_or(Refusal::NoSuchGroup)
    }

    fn group_mut(&mut self, name: &[u8]) -> Result<(&mut Group, &mut Local), Refusal> {
        let group = str::from_utf8(name).ok().and_then(|name| self.groups.get_mut(name));
        Ok((group.ok_or(Refusal::NoSuchGroup)?, &mut self.local))
    }
}
