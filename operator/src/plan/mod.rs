//! The planner: a pure function from what is wanted and what was seen to the next steps.
//!
//! It keeps no memory, so an operator that is killed at any step carries on from what it sees next. Work comes in two
//! kinds. *Repairs* each carry their own proof of safety and all run at once, so that one broken shard never holds up
//! another's healing. *Changes* disturb a working cluster, so they run one kind at a time, and only while it is steady.
//!
//! No step drops the last copy of a slot. Whatever discards a node's data (shrinking, following another primary) needs
//! a primary that is seen to serve those slots, and a node that does not answer is assumed to be alive with its data.

mod balance;
mod capacity;
mod durability;
mod heal;
mod membership;
mod placement;
mod preview;
mod rollout;
mod shape;
mod steady;
mod step;
mod survey;
mod switchover;
#[cfg(test)]
mod tests;

use std::collections::BTreeSet;

use kube::ResourceExt;
pub use preview::{Cargo, Preview, preview};
pub use step::{Order, Promotion, Step};
use survey::Survey;
pub use switchover::{Switchover, switchover};

use crate::api::{GIVE_UP, Phase, RedisCluster};
use crate::observation::{NodeId, Observation};
use crate::settings::{DURABILITY, Settings};

/// The part of the spec that the planner needs.
#[derive(Clone, Debug, Default)]
pub struct Goal {
    pub shards: u16,
    pub nodes_per_shard: u16,
    pub persistent: bool,
    pub settings: Settings,
    /// The fingerprint of the credentials that nodes should have.
    pub credentials: String,
    /// Nodes that the user has declared gone for good.
    pub given_up: BTreeSet<NodeId>,
    /// A backup or restore that is at work. Changes wait for it; repairs do not.
    pub transfer: Option<String>,
    /// The spec asks for `Sync`, and `settings` does not yet.
    pub is_sync_put_off: bool,
}

impl Goal {
    pub fn new(cluster: &RedisCluster, credentials: String) -> Self {
        let (spec, given_up) = (&cluster.spec, cluster.annotations().get(GIVE_UP));
        Self {
            shards: spec.shards as u16,
            nodes_per_shard: spec.replicas_per_shard as u16 + 1,
            persistent: spec.storage.is_some(),
            settings: spec.settings(),
            credentials,
            given_up: given_up.iter().flat_map(|ids| ids.split([',', ' '])).map(str::to_owned).collect(),
            transfer: None,
            is_sync_put_off: false,
        }
    }

    fn is_synchronous(&self) -> bool {
        self.settings.contains_key(DURABILITY)
    }
}

#[derive(Clone, Debug)]
pub struct Plan {
    pub steps: Vec<Step>,
    pub phase: Phase,
    /// What the steps are for or, with none, what is awaited.
    pub message: String,
    /// What only the user can clear, in a word.
    pub obstacle: Option<&'static str>,
    /// Slots that have yet to move for the shards to be even.
    pub slots_to_move: Option<usize>,
    /// Slots that no ready primary serves.
    pub unserved_slots: usize,
}

/// What one concern of the planner has left to do.
struct Work {
    phase: Phase,
    reason: String,
    obstacle: Option<&'static str>,
    steps: Vec<Step>,
}

impl Work {
    fn act(phase: Phase, reason: impl Into<String>, steps: Vec<Step>) -> Option<Self> {
        (!steps.is_empty()).then(|| Self { phase, reason: reason.into(), obstacle: None, steps })
    }

    fn wait(phase: Phase, reason: impl Into<String>) -> Option<Self> {
        Some(Self { phase, reason: reason.into(), obstacle: None, steps: Vec::new() })
    }

    fn blocked(obstacle: &'static str, reason: String) -> Option<Self> {
        Some(Self { phase: Phase::Blocked, reason, obstacle: Some(obstacle), steps: Vec::new() })
    }

    fn after(self, transfer: Option<&str>) -> Self {
        let Some(transfer) = transfer.filter(|_| !self.steps.is_empty()) else { return self };
        Self { reason: format!("Waiting for {transfer} to end. Next: {}", self.reason), steps: Vec::new(), ..self }
    }
}

type Concern = fn(&Survey) -> Option<Work>;

const REPAIRS: [Concern; 15] = [
    heal::give_up_lost_shards,
    heal::promote_orphans,
    heal::await_proof,
    durability::release_stranded,
    durability::break_tie,
    shape::provision,
    rollout::replace_stuck,
    balance::assign,
    membership::introduce,
    membership::attach,
    membership::forget,
    shape::shrink,
    rollout::configure,
    rollout::reload_credentials,
    placement::evacuate,
];

/// The first that has anything to say holds back the rest.
const CHANGES: [Concern; 9] = [
    steady::await_nodes,
    steady::await_open_slots,
    steady::await_agreement,
    balance::migrate,
    shape::vacate,
    steady::await_departures,
    rollout::roll,
    placement::even_out,
    durability::report_refusal,
];

pub fn plan(goal: &Goal, observation: &Observation) -> Plan {
    let survey = Survey::new(goal, observation);
    let mut work: Vec<Work> = REPAIRS.iter().filter_map(|repair| repair(&survey)).collect();
    if work.is_empty() {
        work.extend(CHANGES.iter().find_map(|change| change(&survey)).map(|it| it.after(goal.transfer.as_deref())));
    }
    let (phase, message) = match work.first() {
        Some(first) => (first.phase, first.reason.clone()),
        None => (Phase::Ready, "All slots are served and every replica is in sync".to_owned()),
    };
    Plan {
        obstacle: work.first().and_then(|first| first.obstacle),
        steps: work.into_iter().flat_map(|work| work.steps).collect(),
        phase,
        message,
        slots_to_move: balance::slots_to_move(&survey),
        unserved_slots: survey.unserved().len(),
    }
}
