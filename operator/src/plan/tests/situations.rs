use super::model::{Model, RESTART_ONLY};
use crate::api::Phase;
use crate::observation::{Missing, Place, Presence};
use crate::plan::{Order, Promotion, Step, plan};

pub fn ready(shards: u16, nodes_per_shard: u16, persistent: bool) -> Model {
    let mut model = Model::new(1, shards, nodes_per_shard, persistent);
    model.converge();
    model.history.clear();
    model
}

pub fn at(shard: u16, ordinal: u16) -> Place {
    Place { shard, ordinal }
}

fn orders(model: &Model) -> Vec<&Order> {
    model.history.iter().filter_map(|step| if let Step::Tell(_, order) = step { Some(order) } else { None }).collect()
}

/// The restarts and promotions so far.
fn disruptions(model: &Model) -> Vec<String> {
    let describe = |step: &Step| match step {
        Step::Restart(place) => Some(format!("restart {place}")),
        Step::Tell(place, Order::Promote(promotion)) => Some(format!("{promotion:?} {place}")),
        _ => None,
    };
    model.history.iter().filter_map(describe).collect()
}

#[test]
fn a_new_cluster_gets_one_range_for_each_shard_and_then_rests() {
    let mut model = ready(3, 2, false);
    let ranges = [0, 1, 2].map(|shard| model.node(at(shard, 0)).slots.to_string());
    assert_eq!(ranges, ["0-5461", "5462-10922", "10923-16383"]);
    assert_eq!((model.run(20).phase, model.history.len(), model.moved), (Phase::Ready, 0, 0));
}

#[test]
fn a_cluster_is_neither_ready_nor_disturbed_while_its_voters_change() {
    let wishes: [fn(&mut Model); 3] = [|_| {}, |model| model.image += 1, |model| model.goal.nodes_per_shard = 2];
    for wish in wishes {
        let mut model = ready(1, 3, false);
        wish(&mut model);
        let mut observation = model.observe();
        let Presence::Up(report) = &mut observation.members.get_mut(&at(0, 0)).unwrap().presence else { panic!() };
        report.standing.are_voters_changing = true;
        let plan = plan(&model.goal, &observation);
        assert_ne!(plan.phase, Phase::Ready);
        let removes_a_node = |step: &Step| matches!(step, Step::Restart(_) | Step::Shrink { .. });
        assert!(!plan.steps.iter().any(removes_a_node), "{:?}", plan.steps);
    }
}

#[test]
fn nothing_is_changed_while_a_slot_is_open() {
    let wishes: [fn(&mut Model); 4] =
        [|_| {}, |model| model.image += 1, |model| model.goal.shards = 2, |model| model.goal.nodes_per_shard = 1];
    for wish in wishes {
        let mut model = ready(3, 2, false);
        wish(&mut model);
        let mut observation = model.observe();
        observation.shards.values_mut().for_each(|shard| shard.current = true);
        let Presence::Up(report) = &mut observation.members.get_mut(&at(2, 0)).unwrap().presence else { panic!() };
        report.open_slots = "7".parse().unwrap();
        let plan = plan(&model.goal, &observation);
        assert!(plan.message.contains("these are open: 7."), "{}", plan.message);
        assert!(plan.steps.is_empty(), "{:?}", plan.steps);
    }
}

#[test]
fn a_tool_is_waited_for_between_two_slots() {
    let mut model = ready(3, 2, false);
    model.goal.shards = 2;
    let mut observation = model.observe();
    let Presence::Up(report) = &mut observation.members.get_mut(&at(2, 0)).unwrap().presence else { panic!() };
    report.standing.has_tool_at_work = true;
    // The nodes are asked one after the other, so the slot that has just moved may seem to be nowhere.
    report.slots.take(1);
    let plan = plan(&model.goal, &observation);
    assert_eq!(plan.message, "Waiting while a tool moves slots key by key");
    assert!(plan.steps.is_empty(), "{:?}", plan.steps);
}

#[test]
fn keys_without_an_identity_are_deleted_only_while_every_slot_is_served() {
    let model = ready(2, 2, true);
    let mut observation = model.observe();
    let Presence::Up(stray) = &mut observation.members.get_mut(&at(0, 1)).unwrap().presence else { panic!() };
    stray.primary = None;
    let discard = Step::Tell(at(0, 1), Order::Discard);
    assert!(plan(&model.goal, &observation).steps.contains(&discard));

    let Presence::Up(other) = &mut observation.members.get_mut(&at(1, 0)).unwrap().presence else { panic!() };
    other.ready = false;
    assert!(!plan(&model.goal, &observation).steps.contains(&discard));
}

#[test]
fn resharding_moves_the_fewest_slots() {
    for (from, to) in [(1, 2), (3, 4), (3, 5), (5, 2), (6, 3), (7, 6), (4, 1), (2, 7)] {
        let mut model = ready(from, 1, false);
        let even = 16384 / usize::from(to);
        let kept: Vec<usize> = (0..from.min(to)).map(|shard| model.node(at(shard, 0)).slots.len()).collect();
        let spare_kept = kept.iter().filter(|&&held| held > even).count().min(16384 % usize::from(to));
        let fewest = 16384 - kept.iter().map(|&held| held.min(even)).sum::<usize>() - spare_kept;
        model.goal.shards = to;
        assert_eq!(model.plan().slots_to_move, Some(fewest));
        model.converge();
        assert_eq!(model.moved, fewest, "from {from} to {to}");
    }
}

#[test]
fn slots_wait_for_a_backup_and_healing_does_not() {
    let mut model = ready(3, 2, false);
    model.goal.transfer = Some("backup nightly".to_owned());
    assert_eq!(model.plan().phase, Phase::Ready);
    model.goal.shards = 4;
    model.destroy(at(1, 0));
    let plan = model.run(200);
    assert!(plan.message.starts_with("Waiting for backup nightly to end"), "{}", plan.message);
    assert_eq!((plan.unserved_slots, model.moved), (0, 0));
    model.goal.transfer = None;
    model.converge();
    assert_eq!(model.moved, 4096);
}

#[test]
fn a_primary_that_restarts_empty_is_replaced_by_its_replica() {
    let mut model = ready(3, 2, false);
    model.kill(at(1, 0));
    model.goal.nodes_per_shard = 1;
    model.converge();
    assert!(!orders(&model).iter().any(|order| matches!(order, Order::Claim { .. })));
}

#[test]
fn a_lost_primary_is_forgotten_only_after_its_replica_is_promoted() {
    for (shards, promotion) in [(3, Promotion::Force), (2, Promotion::Force), (1, Promotion::Takeover)] {
        let mut model = ready(shards, 2, true);
        let lost = Order::Forget(model.node(at(0, 0)).id.clone());
        model.destroy(at(0, 0));
        model.converge();
        let position = |wanted: &Order| orders(&model).iter().position(|order| *order == wanted).unwrap();
        assert!(position(&Order::Promote(promotion)) < position(&lost));
        assert_eq!(model.primary(0), at(0, 1));
    }
}

#[test]
fn a_silent_primary_is_neither_replaced_nor_forgotten() {
    let mut model = ready(3, 2, false);
    model.pod(at(2, 0)).silent = true;
    let plan = model.run(30);
    assert_eq!((plan.phase, &*plan.message), (Phase::Healing, "Node 2-0 does not answer: cut off"));
    assert_eq!(model.history, []);
}

#[test]
fn one_shard_heals_while_another_is_stuck() {
    let mut model = ready(3, 2, false);
    model.destroy(at(0, 1));
    model.pod(at(0, 1)).stuck = true;
    model.destroy(at(1, 0));
    model.run(30);
    assert!(model.primary(1) == at(1, 1) && model.node(at(1, 0)).synced);
}

#[test]
fn nodes_find_each_other_after_every_address_changes() {
    let mut model = ready(3, 2, true);
    model.running().into_iter().for_each(|place| model.kill(place));
    model.converge();
    assert!(orders(&model).iter().all(|order| matches!(order, Order::Meet(_))));
}

#[test]
fn a_lost_shard_is_served_empty_only_without_volumes() {
    for persistent in [false, true] {
        let mut model = ready(3, 2, persistent);
        let lost = model.node(at(1, 0)).id.clone();
        model.destroy(at(1, 0));
        model.destroy(at(1, 1));
        let plan = model.run(60);
        let expected = if persistent { (Phase::Blocked, 5461) } else { (Phase::Ready, 0) };
        assert_eq!((plan.phase, plan.unserved_slots), expected);
        assert_eq!(orders(&model).iter().any(|order| matches!(order, Order::Abandon(_))), !persistent);
        model.goal.given_up.insert(lost);
        model.converge();
    }
}

#[test]
fn the_primary_moves_before_its_ordinal_is_removed() {
    let mut model = ready(1, 3, false);
    model.promote(at(0, 2));
    model.goal.nodes_per_shard = 2;
    model.converge();
    assert_eq!(disruptions(&model), ["Switchover 0-0"]);
}

#[test]
fn a_rollout_takes_replicas_first_then_switches_over() {
    let mut model = ready(2, 2, false);
    model.image += 1;
    model.converge();
    let expected = ["restart 0-1", "Switchover 0-1", "restart 0-0", "restart 1-1", "Switchover 1-1", "restart 1-0"];
    assert_eq!(disruptions(&model), expected);
}

#[test]
fn a_shard_without_replicas_borrows_one_for_a_rollout() {
    let mut model = ready(1, 1, false);
    model.image += 1;
    model.converge();
    assert_eq!(disruptions(&model), ["Switchover 0-1", "restart 0-0", "Switchover 0-0"]);
}

#[test]
fn a_bad_image_stops_at_one_replica_and_can_be_reverted() {
    let mut model = ready(3, 2, false);
    (model.image, model.bad_image) = (1, Some(1));
    let plan = model.run(40);
    assert_eq!((&*plan.message, plan.unserved_slots), ("Node 0-1 is not running: pending", 0));
    model.image = 0;
    model.converge();
    assert_eq!(disruptions(&model), ["restart 0-1", "restart 0-1"]);
}

#[test]
fn a_scale_out_that_stays_pending_can_be_reverted() {
    let mut model = ready(3, 2, false);
    (model.goal.shards, model.bad_image) = (5, Some(0));
    assert_eq!(model.run(20).phase, Phase::Scaling);
    model.goal.shards = 3;
    model.converge();
    assert_eq!(model.moved, 0);
}

#[test]
fn a_cluster_created_too_large_can_be_made_smaller() {
    let mut model = Model::new(1, 4, 1, true);
    model.bad_image = Some(0);
    model.run(3);
    model.pod(at(3, 0)).stuck = true;
    (model.bad_image, model.goal.shards) = (None, 3);
    model.converge();
}

#[test]
fn only_settings_that_need_a_restart_cause_one() {
    let mut model = ready(1, 2, false);
    model.goal.settings.insert("hz".into(), "20".into());
    let expected = [Step::Configure(at(0, 0)), Step::Configure(at(0, 1))];
    assert_eq!(model.plan().steps, expected, "a running node judges a setting before any starts with it");
    model.converge();
    assert!(disruptions(&model).is_empty());
    model.goal.settings.insert(RESTART_ONLY.into(), "2".into());
    model.converge();
    assert_eq!(disruptions(&model), ["restart 0-1", "Switchover 0-1", "restart 0-0"]);
}

/// Their successors cannot be scheduled.
#[test]
fn replicas_take_over_from_primaries_that_are_known_to_be_down() {
    let mut model = ready(3, 2, true);
    for shard in [0, 1] {
        model.destroy(at(shard, 0));
        model.pod(at(shard, 0)).stuck = true;
    }
    assert_eq!(model.run(30).unserved_slots, 0);
    assert_eq!([0, 1].map(|shard| model.primary(shard).ordinal), [1, 1]);
}

#[test]
fn a_primary_that_its_host_may_be_hiding_is_replaced_only_on_request() {
    let mut model = ready(1, 2, false);
    let old = model.node(at(0, 0)).clone();
    model.destroy(at(0, 0));
    (0..30).for_each(|_| drop(model.round(0)));
    let mut observation = model.observe();
    let missing = Missing { place: at(0, 0), slots: old.slots, may_run_on: Some("far".to_owned()) };
    observation.missing.insert(old.id.clone(), missing);
    let takeover = Step::Tell(at(0, 1), Order::Promote(Promotion::Takeover));
    let waiting = plan(&model.goal, &observation);
    assert!(!waiting.steps.contains(&takeover) && waiting.message.contains("may still be running on far"));
    model.goal.given_up.insert(old.id);
    assert!(plan(&model.goal, &observation).steps.contains(&takeover));
}

#[test]
fn a_replica_that_never_synced_is_not_promoted() {
    let mut model = ready(3, 2, true);
    let lost = model.node(at(1, 0)).id.clone();
    model.obey(at(1, 1), &Order::Follow(lost.clone()));
    model.destroy(at(1, 0));
    assert_eq!((model.run(40).obstacle, disruptions(&model).len()), (Some("DataLost"), 0));
    model.goal.given_up.insert(lost);
    model.converge();
}

#[test]
fn a_scale_in_that_does_not_fit_moves_nothing_but_lets_a_rollout_through() {
    for nodes_per_shard in [1, 2] {
        let mut model = ready(6, nodes_per_shard, false);
        (model.goal.shards, model.memory_limit, model.image) = (3, Some(5000), 1);
        assert_eq!((model.run(200).obstacle, model.moved), (Some("DataDoesNotFit"), 0));
        assert!(model.pods.iter().all(|(place, pod)| place.shard >= 3 || pod.template.image == 1));
        model.memory_limit = Some(5500);
        model.converge();
        assert_eq!(model.moved, 2731 + 2730 + 2730);
    }
}

#[test]
fn a_broken_shard_holds_a_rollout_until_it_is_repaired() {
    let mut model = ready(3, 2, false);
    model.pod(at(2, 1)).silent = true;
    model.image += 1;
    assert_eq!((&*model.run(30).message, disruptions(&model).len()), ("Node 2-1 does not answer: cut off", 0));
    model.pod(at(2, 1)).silent = false;
    model.converge();
}

fn place_on_hosts(model: &mut Model, hosts: [[u8; 2]; 3]) {
    for (place, pod) in &mut model.pods {
        pod.host = hosts[usize::from(place.shard)][usize::from(place.ordinal)];
    }
}

#[test]
fn primaries_are_evened_out_even_if_that_takes_a_chain_of_switchovers() {
    let mut model = ready(3, 2, false);
    place_on_hosts(&mut model, [[0, 2], [0, 2], [2, 4]]);
    model.converge();
    assert_eq!(disruptions(&model), ["Switchover 2-1", "Switchover 0-1"]);
}

#[test]
fn primaries_leave_a_cordoned_host_and_do_not_return() {
    let mut model = ready(3, 2, false);
    place_on_hosts(&mut model, [[0, 2], [2, 4], [4, 0]]);
    model.cordoned = Some(0);
    model.converge();
    assert_eq!((model.run(20).phase, disruptions(&model)), (Phase::Ready, vec!["Switchover 0-1".to_owned()]));
}

#[test]
fn replicas_are_removed_so_that_the_voters_keep_a_majority() {
    for shards in [1, 3] {
        let mut model = ready(shards, 5, false);
        model.goal.nodes_per_shard = 1;
        while model.round(usize::MAX).phase != Phase::Ready {
            let staying = model.pods.values().filter(|pod| !pod.stopping).count();
            let voters = model.node(at(0, 0)).report().standing.voters;
            assert!(staying * 2 > voters || (staying, voters) == (1, 2), "{staying} of {voters} voters are left");
        }
        model.converge();
    }
}
