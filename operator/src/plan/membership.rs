//! Who knows whom, and who follows whom.

use super::survey::{Node, Survey};
use super::{Order, Step, Work};
use crate::api::Phase;
use crate::observation::NodeId;
use crate::slots::Slots;

/// Gossip spreads the rest, so a large cluster needs no introduction for every pair.
const INTRODUCTIONS_PER_NODE: usize = 8;

/// Introduces nodes that do not know each other, or not at their present addresses.
pub fn introduce(survey: &Survey) -> Option<Work> {
    let mut steps = Vec::new();
    for node in survey.staying().filter(|node| !node.report.loading) {
        let strangers = survey.staying().filter(|other| should_meet(&node, other)).take(INTRODUCTIONS_PER_NODE);
        steps.extend(strangers.map(|other| Step::Tell(node.place, Order::Meet(other.report.address.client()))));
    }
    Work::act(phase_of_joining(survey), "Introducing the nodes to each other", steps)
}

fn should_meet(node: &Node, other: &Node) -> bool {
    let address = other.report.address.client();
    let unmet = match node.report.peers.get(&other.report.id) {
        Some(peer) => peer.address != Some(address),
        // Between two strangers, one introduction works both ways.
        None => other.place < node.place || other.report.peers.contains_key(&node.report.id),
    };
    unmet && !node.report.greeting.contains(&address)
}

/// Makes each shard one primary with its replicas.
pub fn attach(survey: &Survey) -> Option<Work> {
    let order = |node: Node| Some(Step::Tell(node.place, attachment(survey, &node)?));
    Work::act(phase_of_joining(survey), "Attaching replicas", survey.staying().filter_map(order).collect())
}

fn attachment(survey: &Survey, node: &Node) -> Option<Order> {
    let shard = node.place.shard;
    if !node.report.slots.is_empty()
        || node.report.loading
        || !node.report.open_slots.is_empty()
        || !survey.is_spare(node)
    {
        return None;
    }
    let Some(leader) = survey.leader(shard) else {
        return (node.place.ordinal == 0 && survey.is_empty_shard(shard)).then_some(Order::Detach);
    };
    let known_as_primary = node.report.peers.get(&leader.report.id).is_some_and(|peer| peer.primary.is_none());
    let fit_to_lead = !leader.member.stopping && (leader.report.ready || leader.report.slots.is_empty());
    if !known_as_primary || !fit_to_lead || node.follows(&leader) {
        return None;
    }
    if node.report.primary.is_some() || node.report.keys == 0 {
        return Some(Order::Follow(leader.report.id.clone()));
    }
    // It has kept its data and lost its `nodes.conf`. Nothing says which slots those keys are of, so all must be served.
    (survey.served == Slots::all() && node.report.migrating.is_empty()).then_some(Order::Discard)
}

/// Forgets ids that are gone, once nothing depends on them: promotion first, `FORGET` after.
pub fn forget(survey: &Survey) -> Option<Work> {
    let mut steps = Vec::new();
    for (&id, slots) in &survey.absent {
        let followed = survey.nodes.iter().any(|node| node.report.primary.as_ref() == Some(id));
        if slots.is_empty() && !followed && is_gone(survey, id) {
            let knowing = survey.staying().filter(|node| node.report.peers.contains_key(id) && !node.report.loading);
            steps.extend(knowing.map(|node| Step::Tell(node.place, Order::Forget(id.clone()))));
        }
    }
    Work::act(phase_of_joining(survey), "Forgetting nodes that are gone", steps)
}

/// A restarted primary waits for its replicas, so those are forgotten without waiting for other shards to answer.
fn is_gone(survey: &Survey, id: &NodeId) -> bool {
    let was_replica_of =
        |node: &Node| node.report.peers.get(id).is_some_and(|peer| peer.primary.as_ref() == Some(&node.report.id));
    survey.nodes.iter().any(|node| was_replica_of(node) && survey.shard_answers(node.place.shard))
        || survey.all_answer()
}

/// Nodes come and go for several reasons; this names the likeliest, for the status alone.
pub fn phase_of_joining(survey: &Survey) -> Phase {
    let members = &survey.observation.members;
    let surplus = members.keys().any(|place| place.ordinal >= survey.wanted_size(place.shard));
    let too_few_known = survey.nodes.iter().all(|node| node.report.peers.len() + 1 < survey.wanted_places().count());
    let empty_shard = (0..survey.goal.shards).any(|shard| survey.nodes_of(shard).all(|it| it.report.slots.is_empty()));
    if !survey.unserved().is_empty() {
        Phase::Healing
    } else if members.values().any(|member| survey.is_outdated(member)) {
        Phase::Updating
    } else if surplus || too_few_known || empty_shard {
        Phase::Scaling
    } else {
        Phase::Healing
    }
}
