//! A model of the platform. It fails a test as soon as a step, or what follows from one, costs a slot its last copy.

use std::collections::{BTreeMap, BTreeSet};

use super::nodes::Node;
use crate::api::Phase;
use crate::observation::{Host, Member, Memory, Observation, Place, Presence, Report, Shard};
use crate::plan::{Goal, Plan, Step, plan};
use crate::settings::{Settings, digest};
use crate::slots::Slots;

/// The one setting that model nodes cannot take live.
pub const RESTART_ONLY: &str = "io-threads";

#[derive(Clone, Default)]
pub struct Template {
    pub image: u32,
    pub settings: Settings,
}

#[derive(Clone, Default)]
pub struct Pod {
    /// Its process or, while none runs, what its volume holds.
    pub node: Option<Node>,
    pub running: bool,
    pub stopping: bool,
    /// Running, but out of the operator's reach.
    pub silent: bool,
    /// Cannot be scheduled.
    pub stuck: bool,
    pub template: Template,
    pub host: u8,
    restart_for: Option<String>,
}

pub struct Model {
    pub goal: Goal,
    pub image: u32,
    pub bad_image: Option<u32>,
    pub pods: BTreeMap<Place, Pod>,
    /// Pods start on any of these that is not cordoned. Two hosts make a zone.
    pub hosts: u8,
    pub cordoned: Option<u8>,
    /// Each slot's keys take one byte.
    pub memory_limit: Option<u64>,
    pub random: fastrand::Rng,
    /// The source of ids, addresses and epochs.
    pub counter: u32,
    /// Slots that changed hands by migration.
    pub moved: usize,
    /// Every step taken.
    pub history: Vec<Step>,
    sets: BTreeMap<u16, (u16, Template)>,
    bootstrapped: bool,
}

impl Model {
    pub fn new(seed: u64, shards: u16, nodes_per_shard: u16, persistent: bool) -> Self {
        Self {
            goal: Goal { shards, nodes_per_shard, persistent, ..Goal::default() },
            image: 0,
            bad_image: None,
            pods: BTreeMap::new(),
            hosts: 1,
            cordoned: None,
            memory_limit: None,
            random: fastrand::Rng::with_seed(seed),
            counter: 0,
            moved: 0,
            history: Vec::new(),
            sets: BTreeMap::new(),
            bootstrapped: false,
        }
    }

    pub fn pod(&mut self, place: Place) -> &mut Pod {
        self.pods.get_mut(&place).unwrap()
    }

    pub fn node(&self, place: Place) -> &Node {
        self.pods[&place].node.as_ref().unwrap()
    }

    pub fn node_mut(&mut self, place: Place) -> &mut Node {
        self.pod(place).node.as_mut().unwrap()
    }

    pub fn running(&self) -> Vec<Place> {
        self.pods.iter().filter(|(_, pod)| pod.running).map(|(&place, _)| place).collect()
    }

    /// The slots whose keys exist, in memory or on a volume.
    pub fn copies(&self) -> Slots {
        self.pods.values().filter_map(|pod| Some(&pod.node.as_ref()?.data)).collect()
    }

    fn is_wanted(&self, place: Place) -> bool {
        self.sets.get(&place.shard).is_some_and(|(size, _)| place.ordinal < *size)
    }

    pub fn observe(&self) -> Observation {
        let shard = |(size, template): &(u16, Template)| Shard {
            size: *size,
            current: template.image == self.image,
            settings: template.settings.clone(),
        };
        let report = |node: &Node| {
            let bytes = node.data.len() as u64;
            Report {
                memory: Memory { used_bytes: bytes, data_bytes: bytes, limit_bytes: self.memory_limit },
                ..node.report()
            }
        };
        let member = |pod: &Pod| Member {
            presence: match &pod.node {
                _ if pod.silent => Presence::Silent { reason: "cut off".into() },
                Some(node) if pod.running => Presence::Up(Box::new(report(node))),
                _ => Presence::Down { reason: "pending".into(), crashed: false },
            },
            stopping: pod.stopping,
            host: Some(Host {
                name: pod.host.to_string(),
                zone: Some((pod.host / 2).to_string()),
                cordoned: self.cordoned == Some(pod.host),
            }),
            published: true,
            current: pod.template.image == self.image,
            settings: pod.template.settings.clone(),
            restart_for: pod.restart_for.clone(),
        };
        Observation {
            shards: self.sets.iter().map(|(&index, set)| (index, shard(set))).collect(),
            members: self.pods.iter().map(|(&place, pod)| (place, member(pod))).collect(),
            bootstrapped: self.bootstrapped,
            missing: BTreeMap::new(),
            vouched_for: BTreeSet::new(),
        }
    }

    pub fn plan(&self) -> Plan {
        plan(&self.goal, &self.observe())
    }

    /// One pass of an operator that is killed after `budget` steps, then a moment in the life of every pod.
    pub fn round(&mut self, budget: usize) -> Plan {
        let (plan, before) = (self.plan(), self.copies());
        self.bootstrapped |= plan.unserved_slots == 0;
        plan.steps.iter().take(budget).for_each(|step| self.take(step));
        self.pass_time();
        assert!(before.is_within(&self.copies()), "keys were lost after {plan:?}, leaving\n{}", self.describe());
        plan
    }

    pub fn run(&mut self, rounds: usize) -> Plan {
        (0..rounds).for_each(|_| drop(self.round(usize::MAX)));
        self.plan()
    }

    /// Runs until ready, and checks the outcome without the planner's help.
    pub fn converge(&mut self) {
        let ready =
            (0..1000).any(|_| self.plan().phase == Phase::Ready || self.round(usize::MAX).phase == Phase::Ready);
        assert!(ready, "stuck at {:?} with\n{}", self.plan(), self.describe());
        self.bootstrapped = true;
        assert!(self.plan().steps.is_empty());
        assert_eq!(self.running().len(), usize::from(self.goal.shards * self.goal.nodes_per_shard));
        for (&place, pod) in &self.pods {
            let (node, owner) = (self.node(place), self.node(self.primary(place.shard)));
            assert!(pod.template.image == self.image && pod.template.settings == self.goal.settings);
            assert_eq!(node.credentials, self.goal.credentials);
            assert_eq!(node.peers.len() + 1, self.pods.len(), "{place} knows other nodes than there are");
            assert!(node.id == owner.id || node.primary.as_ref() == Some(&owner.id));
            let even = 16384 / usize::from(self.goal.shards);
            assert!((even..=even + 1).contains(&owner.slots.len()));
            assert_eq!(node.data, owner.slots, "{place} lacks its shard's keys");
        }
    }

    fn describe(&self) -> String {
        let line = |(place, pod): (&Place, &Pod)| {
            let Node { id, primary, slots, data, held, .. } = pod.node.clone().unwrap_or_default();
            format!(
                "{place} {id}: running {}, held {held}, follows {primary:?}, owns {slots}, has {data}\n",
                pod.running
            )
        };
        self.pods.iter().map(line).collect()
    }

    pub fn primary(&self, shard: u16) -> Place {
        self.running().into_iter().find(|&it| it.shard == shard && !self.node(it).slots.is_empty()).unwrap()
    }

    fn take(&mut self, step: &Step) {
        self.history.push(step.clone());
        match step {
            Step::Provision { shard, size, settings } => {
                self.sets.insert(*shard, (*size, Template { image: self.image, settings: settings.clone() }));
            }
            Step::Shrink { shard, size } => {
                self.sets.entry(*shard).and_modify(|set| set.0 = *size);
                self.sets.retain(|_, set| set.0 > 0);
                let surplus = self.pods.iter_mut().filter(|(place, _)| place.shard == *shard && place.ordinal >= *size);
                surplus.for_each(|(_, pod)| pod.stopping = true);
            }
            Step::Restart(place) => self.pod(*place).stopping = true,
            Step::Configure(place) => {
                let (wanted, pod) = (self.goal.settings.clone(), self.pod(*place));
                pod.template.settings.extend(wanted.clone().into_iter().filter(|(name, _)| name != RESTART_ONLY));
                pod.restart_for = (pod.template.settings != wanted).then(|| digest(&wanted));
            }
            Step::Reload(place) => self.node_mut(*place).credentials = self.goal.credentials.clone(),
            Step::Tell(place, order) => self.obey(*place, order),
        }
    }

    fn pass_time(&mut self) {
        for (&shard, (size, template)) in &self.sets {
            for ordinal in 0..*size {
                self.pods
                    .entry(Place { shard, ordinal })
                    .or_insert(Pod { template: template.clone(), ..Pod::default() });
            }
        }
        for (place, pod) in self.pods.clone() {
            match pod {
                _ if self.random.u8(..3) == 0 => {}
                Pod { stopping: true, .. } => self.finish_deletion(place),
                Pod { running: true, .. } => self.live(place),
                Pod { stuck: false, template, .. } if Some(template.image) != self.bad_image => self.start(place),
                _ => {}
            }
        }
    }

    fn start(&mut self, place: Place) {
        self.counter += 1;
        let open: Vec<u8> = (0..self.hosts).filter(|&host| self.cordoned != Some(host)).collect();
        let (counter, host, pod) = (self.counter, self.random.choice(open).unwrap_or(0), self.pod(place));
        (pod.running, pod.host) = (true, host);
        let node = pod.node.get_or_insert(Node { id: format!("node-{counter}"), ..Node::default() });
        (node.ip, node.held) = (counter, !node.slots.is_empty());
    }

    fn finish_deletion(&mut self, place: Place) {
        if self.pods[&place].running {
            self.hand_over(place);
            self.kill(place);
        }
        let volume = self.pods.remove(&place).unwrap().node.filter(|_| self.goal.persistent);
        if self.is_wanted(place) {
            self.pods
                .insert(place, Pod { node: volume, template: self.sets[&place.shard].1.clone(), ..Pod::default() });
        }
    }

    /// Ends the process. Its `nodes.conf` stays, and with a volume so do its keys.
    pub fn kill(&mut self, place: Place) {
        let (persistent, pod) = (self.goal.persistent, self.pod(place));
        (pod.running, pod.silent) = (false, false);
        let node = self.node_mut(place);
        (node.synced, node.was_synced, node.export) = (false, false, None);
        node.data = if persistent { node.data.clone() } else { Slots::default() };
        let id = Some(node.id.clone());
        let followers = self.pods.values_mut().filter_map(|pod| pod.node.as_mut()).filter(|node| node.primary == id);
        followers.for_each(|node| node.synced = false);
    }

    /// Ends the process and loses its volume.
    pub fn destroy(&mut self, place: Place) {
        self.kill(place);
        self.pod(place).node = None;
    }
}
