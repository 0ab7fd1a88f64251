//! A switchover that the user asks for, held to the conditions of the planner's own.

use super::survey::Survey;
use super::{Goal, placement};
use crate::observation::{Observation, Place, Presence};

pub struct Switchover {
    pub from: Place,
    pub to: Place,
    /// Whether the primaries are then placed so that the operator switches over again.
    pub upsets_placement: bool,
}

/// Picks the replica that is furthest along, unless one is `wanted`. The error says what stands in the way.
pub fn switchover(goal: &Goal, seen: &Observation, shard: u16, wanted: Option<Place>) -> Result<Switchover, String> {
    let survey = Survey::new(goal, seen);
    let primary = survey.leader(shard).filter(|leader| leader.report.ready && !leader.report.slots.is_empty());
    let primary =
        primary.ok_or("it has no serving primary to hand over; the nodes and the operator replace a lost one")?;
    if !primary.report.migrating.is_empty() || !primary.report.open_slots.is_empty() {
        return Err("its slots are moving; try again after the reshard".to_owned());
    }
    let heirs = placement::heirs(&survey, primary).filter(|heir| wanted.is_none_or(|wanted| wanted == heir.place));
    let Some(heir) = heirs.max_by_key(|heir| heir.report.offset) else {
        let reason = match wanted {
            Some(wanted) if wanted == primary.place => "that node is its primary already",
            Some(_) => "that node must be ready, in sync and on a host that is not cordoned",
            None if goal.nodes_per_shard == 1 => "it has no replica; raise spec.replicasPerShard",
            None => "none of its replicas is ready, in sync and on a host that is not cordoned",
        };
        return Err(reason.to_owned());
    };
    let (from, to) = (primary.place, heir.place);
    let upsets_placement = placement::even_out(&Survey::new(goal, &with_roles_swapped(seen, from, to))).is_some();
    Ok(Switchover { from, to, upsets_placement })
}

fn with_roles_swapped(seen: &Observation, from: Place, to: Place) -> Observation {
    let mut after = seen.clone();
    let presence = |place| -> Presence { seen.members[&place].presence.clone() };
    after.members.entry(from).and_modify(|member| member.presence = presence(to));
    after.members.entry(to).and_modify(|member| member.presence = presence(from));
    after
}
