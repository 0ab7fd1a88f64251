//! The conclusions that every concern of the planner draws from an observation.

use std::collections::{BTreeMap, BTreeSet};

use super::Goal;
use crate::observation::{Member, NodeId, Observation, Place, Presence, Report};
use crate::settings::digest;
use crate::slots::Slots;

/// A member that answered.
#[derive(Clone, Copy)]
pub struct Node<'a> {
    pub place: Place,
    pub member: &'a Member,
    pub report: &'a Report,
}

impl Node<'_> {
    pub fn follows(&self, primary: &Node) -> bool {
        self.report.primary.as_ref() == Some(&primary.report.id)
    }

    /// Readiness is about slots, so an empty primary's replica shows only by its link that it is in sync.
    pub fn in_sync_with(&self, primary: &Node) -> bool {
        self.follows(primary) && self.report.link_up && (self.report.ready || primary.report.slots.is_empty())
    }
}

pub struct Survey<'a> {
    pub goal: &'a Goal,
    pub observation: &'a Observation,
    /// In order of place.
    pub nodes: Vec<Node<'a>>,
    /// Slots that a node claims for itself.
    pub claimed: Slots,
    /// Slots claimed by a node that is ready. One that restarted behind its replica claims, but does not serve.
    pub served: Slots,
    /// Slots that anyone believes to have an owner.
    pub spoken_for: Slots,
    /// Ids that a node knows and none answers to, each with the unclaimed slots that it is said to own.
    pub absent: BTreeMap<&'a NodeId, Slots>,
    pub settings_digest: String,
    leaders: BTreeMap<u16, Node<'a>>,
    /// A shard without replicas that gets one for the length of its update.
    surging: Option<u16>,
}

impl<'a> Survey<'a> {
    pub fn new(goal: &'a Goal, observation: &'a Observation) -> Self {
        let answered = |(&place, member): (&Place, &'a Member)| Some(Node { place, member, report: member.report()? });
        let nodes: Vec<Node> = observation.members.iter().filter_map(answered).collect();
        let peers = || nodes.iter().flat_map(|node| &node.report.peers);
        let claimed: Slots = nodes.iter().map(|node| &node.report.slots).collect();
        let present: BTreeSet<&NodeId> = nodes.iter().map(|node| &node.report.id).collect();
        let mut absent = BTreeMap::<_, Slots>::new();
        for (id, peer) in peers().filter(|(id, _)| !present.contains(id)) {
            let slots = absent.entry(id).or_default();
            *slots = slots.union(&peer.slots.minus(&claimed));
        }
        let mut survey = Self {
            goal,
            observation,
            served: nodes.iter().filter(|node| node.report.ready).map(|node| &node.report.slots).collect(),
            spoken_for: peers().map(|(_, peer)| &peer.slots).chain([&claimed]).collect(),
            claimed,
            absent,
            nodes,
            settings_digest: digest(&goal.settings),
            leaders: BTreeMap::new(),
            surging: None,
        };
        survey.surging = survey.find_surging();
        let shards: BTreeSet<u16> = survey.nodes.iter().map(|node| node.place.shard).collect();
        for shard in shards {
            if let Some(leader) = survey.find_leader(shard) {
                survey.leaders.insert(shard, leader);
            }
        }
        survey
    }

    fn find_surging(&self) -> Option<u16> {
        let outdated = self.nodes.iter().find(|node| self.is_outdated(node.member))?;
        (self.goal.nodes_per_shard == 1).then_some(outdated.place.shard)
    }

    fn find_leader(&self, shard: u16) -> Option<Node<'a>> {
        let owners = self.nodes_of(shard).filter(|node| !node.report.slots.is_empty());
        if let Some(owner) = owners.max_by_key(|node| (node.report.slots.len(), node.report.epoch)) {
            return Some(owner);
        }
        if !self.is_empty_shard(shard) {
            return None;
        }
        let primaries = self.nodes_of(shard).filter(|node| node.report.primary.is_none() && !node.member.stopping);
        // Starting out spread over the hosts spares switchovers later.
        let crowding = |node: &Node| self.leaders.values().filter(|it| it.member.host == node.member.host).count();
        primaries.min_by_key(|primary| (!self.nodes_of(shard).any(|node| node.follows(primary)), crowding(primary)))
    }

    /// Whether a wanted shard has been seen in full, and holds nothing that is not served elsewhere.
    pub fn is_empty_shard(&self, shard: u16) -> bool {
        let holds_nothing = |node: Node| node.report.slots.is_empty() && self.is_spare(&node);
        shard < self.goal.shards && self.shard_answers(shard) && self.nodes_of(shard).all(holds_nothing)
    }

    /// Whether whatever this node has copied from its primary is being served.
    pub fn is_spare(&self, node: &Node) -> bool {
        node.report.copied_slots().is_within(&self.served)
    }

    /// The node that the rest of a shard should follow: the owner of its slots or, in a new shard, the owner to be.
    pub fn leader(&self, shard: u16) -> Option<Node<'a>> {
        self.leaders.get(&shard).copied()
    }

    pub fn nodes_of(&self, shard: u16) -> impl Iterator<Item = Node<'a>> {
        let first = self.nodes.partition_point(|node| node.place.shard < shard);
        self.nodes[first..].iter().copied().take_while(move |node| node.place.shard == shard)
    }

    /// The nodes that are not on their way out.
    pub fn staying(&self) -> impl Iterator<Item = Node<'a>> {
        self.nodes.iter().copied().filter(|node| !node.member.stopping)
    }

    pub fn wanted_size(&self, shard: u16) -> u16 {
        if shard < self.goal.shards { self.goal.nodes_per_shard + u16::from(self.surging == Some(shard)) } else { 0 }
    }

    pub fn wanted_places(&self) -> impl Iterator<Item = Place> {
        (0..self.goal.shards)
            .flat_map(|shard| (0..self.wanted_size(shard)).map(move |ordinal| Place { shard, ordinal }))
    }

    pub fn answers(&self, place: Place) -> bool {
        self.observation.members.get(&place).is_some_and(|member| member.report().is_some())
    }

    /// Whether every place that the shard has, or should have, answered. An absent id is then none of its nodes.
    pub fn shard_answers(&self, shard: u16) -> bool {
        self.holds_for_shard(shard, |member| member.report().is_some())
    }

    /// Whether every place of the shard either answered or is known to run nothing.
    pub fn shard_is_accounted_for(&self, shard: u16) -> bool {
        self.holds_for_shard(shard, |member| !matches!(member.presence, Presence::Silent { .. }))
    }

    fn holds_for_shard(&self, shard: u16, holds: fn(&Member) -> bool) -> bool {
        let members = &self.observation.members;
        let size = self.observation.shards.get(&shard).map_or(0, |seen| seen.size).max(self.wanted_size(shard));
        (0..size).all(|ordinal| members.contains_key(&Place { shard, ordinal }))
            && members.range(Place { shard, ordinal: 0 }..=Place { shard, ordinal: u16::MAX }).all(|(_, it)| holds(it))
    }

    pub fn all_answer(&self) -> bool {
        let occupied = self.observation.members.keys().map(|place| place.shard);
        let mut shards = (0..self.goal.shards).chain(self.observation.shards.keys().copied()).chain(occupied);
        shards.all(|shard| self.shard_answers(shard))
    }

    /// How many nodes vote, by the highest count: the nodes hear of a change one by one.
    pub fn voters(&self) -> usize {
        self.nodes.iter().map(|node| node.report.standing.voters).max().unwrap_or(0)
    }

    pub fn are_voters_changing(&self) -> bool {
        self.staying().any(|node| node.report.standing.are_voters_changing)
    }

    /// Whether enough voters answer to win a vote.
    pub fn has_majority(&self) -> bool {
        self.nodes.iter().filter(|node| node.report.standing.votes).count() * 2 > self.voters()
    }

    /// Whether every slot has one owner, and every node names that owner.
    pub fn owners_agreed(&self) -> bool {
        let owners: Vec<&Report> =
            self.nodes.iter().map(|node| node.report).filter(|it| !it.slots.is_empty()).collect();
        let knows = |node: Node, owner: &Report| {
            node.report.id == owner.id || node.report.peers.get(&owner.id).is_some_and(|peer| peer.slots == owner.slots)
        };
        self.claimed == Slots::all()
            && owners.iter().map(|owner| owner.slots.len()).sum::<usize>() == self.claimed.len()
            && self.staying().all(|node| owners.iter().all(|owner| knows(node, owner)))
    }

    pub fn migrating(&self) -> Slots {
        self.nodes.iter().map(|node| &node.report.migrating).collect()
    }

    pub fn has_tool_at_work(&self) -> bool {
        self.nodes.iter().any(|node| node.report.standing.has_tool_at_work)
    }

    /// Slots that a tool is moving key by key, or has left half way.
    pub fn open_slots(&self) -> Slots {
        self.nodes.iter().map(|node| &node.report.open_slots).collect()
    }

    /// Slots in a hand-over are left out: the giver may have been asked after it, and the taker before.
    pub fn unserved(&self) -> Slots {
        self.served.union(&self.migrating()).complement()
    }

    /// Whether only a restart brings this member in line with the spec.
    pub fn is_outdated(&self, member: &Member) -> bool {
        !member.current || self.awaits_restart_for_settings(member)
    }

    /// Whether this member has taken what it can of the wanted settings.
    pub fn is_configured(&self, member: &Member) -> bool {
        member.settings == self.goal.settings || self.awaits_restart_for_settings(member)
    }

    fn awaits_restart_for_settings(&self, member: &Member) -> bool {
        member.settings != self.goal.settings && member.restart_for.as_ref() == Some(&self.settings_digest)
    }
}
