//! Which of a shard's nodes should be its primary, given where they run. The scheduler places the nodes themselves.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use super::survey::{Node, Survey};
use super::{Order, Promotion, Step, Work};
use crate::api::Phase;
use crate::observation::Place;

/// Moves primaries off cordoned hosts, ahead of the drain, and off pods that are about to be stopped.
pub fn evacuate(survey: &Survey) -> Option<Work> {
    let migrating = !survey.migrating().is_empty();
    let doomed = primaries(survey).filter(|it| (it.member.is_cordoned() || it.member.stopping) && !migrating);
    // Handing over to an outdated node would undo a rollout's switchover.
    let keeps_progress =
        |primary: &Node, heir: &Node| survey.is_outdated(primary.member) || !survey.is_outdated(heir.member);
    let heirs = doomed.filter_map(|primary| heirs(survey, primary).find(|heir| keeps_progress(&primary, heir)));
    let steps = heirs.map(|heir| Step::Tell(heir.place, Order::Promote(Promotion::Switchover))).collect();
    Work::act(Phase::Updating, "Moving primaries off nodes that are about to stop", steps)
}

/// Evens the primaries out over the zones, and then over the hosts of each zone.
pub fn even_out(survey: &Survey) -> Option<Work> {
    let zone = |node: &Node| node.member.host.as_ref().and_then(|host| host.zone.clone());
    let host = |node: &Node| node.member.host.as_ref().map(|host| host.name.clone());
    let heir =
        next_heir(survey, zone, |_, _| true).or_else(|| next_heir(survey, host, |from, to| zone(from) == zone(to)))?;
    Work::act(
        Phase::Updating,
        "Evening out the primaries",
        vec![Step::Tell(heir, Order::Promote(Promotion::Switchover))],
    )
}

fn primaries<'a>(survey: &Survey<'a>) -> impl Iterator<Item = Node<'a>> {
    survey.nodes.iter().copied().filter(|node| node.report.ready && !node.report.slots.is_empty())
}

pub fn heirs<'a>(survey: &Survey<'a>, primary: Node<'a>) -> impl Iterator<Item = Node<'a>> {
    let size = survey.wanted_size(primary.place.shard);
    survey.nodes_of(primary.place.shard).filter(move |node| {
        let Node { member, place, .. } = node;
        node.in_sync_with(&primary)
            && member.published
            && !member.stopping
            && !member.is_cordoned()
            && place.ordinal < size
    })
}

/// A switchover moves a primary from one domain to another, and a crowded domain may be relieved only by a chain of
/// them. This finds the shortest chain that ends where there are two primaries fewer, and returns its last link. That
/// link makes nothing worse and leaves a shorter chain, so repeating this ends.
fn next_heir(
    survey: &Survey,
    domain: impl Fn(&Node) -> Option<String>,
    allowed: impl Fn(&Node, &Node) -> bool,
) -> Option<Place> {
    let mut loads = BTreeMap::<String, usize>::new();
    let mut links = BTreeMap::<String, Vec<(String, Place)>>::new();
    for primary in primaries(survey) {
        let Some(from) = domain(&primary) else { continue };
        *loads.entry(from.clone()).or_default() += 1;
        let targets = heirs(survey, primary).filter(|heir| allowed(&primary, heir));
        links.entry(from).or_default().extend(targets.filter_map(|heir| Some((domain(&heir)?, heir.place))));
    }
    let shortest_chain = |(start, &load): (&String, &usize)| {
        let (mut queue, mut seen) = (VecDeque::from([(start.clone(), 0)]), BTreeSet::from([start.clone()]));
        while let Some((from, length)) = queue.pop_front() {
            for (to, heir) in links.get(&from).into_iter().flatten() {
                if loads.get(to).unwrap_or(&0) + 2 <= load {
                    return Some((length, *heir));
                }
                if seen.insert(to.clone()) {
                    queue.push_back((to.clone(), length + 1));
                }
            }
        }
        None
    };
    loads.iter().filter_map(shortest_chain).min().map(|(_, heir)| heir)
}
