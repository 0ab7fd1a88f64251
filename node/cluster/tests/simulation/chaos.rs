//! Random faults, then healing.

use slotwise_cluster::{FailoverMode, SLOT_COUNT, SlotSet};

use crate::world::{NODE_TIMEOUT_MS, World, seeds};

#[test]
fn invariants_hold_under_faults_and_the_cluster_converges_after_them() {
    let mut elections_won = 0;
    for seed in seeds(40) {
        let (shards, replicas) = (3 + seed as usize % 2, 1 + (seed as usize / 2) % 2);
        let mut world = World::cluster(seed, shards, replicas, |settings| settings.replica_validity_factor = 0);
        (world.network.max_delay_ms, world.network.loss) = (world.rng.u64(1..200), world.rng.f64() * 0.03);
        for _ in 0..20 {
            inject_fault(&mut world);
            let pause_ms = if world.rng.bool() { world.rng.u64(..100) } else { world.rng.u64(..2 * NODE_TIMEOUT_MS) };
            world.run_for(pause_ms);
        }
        (world.network.loss, world.network.cuts) = Default::default();
        (0..world.hosts.len()).for_each(|host| revive(&mut world, host));
        world.converge();
        let served: usize = world.views().map(|view| view.myself.slots.len()).sum();
        assert_eq!(served, usize::from(SLOT_COUNT));
        elections_won += world.invariants.elections_won();
    }
    assert!(elections_won > 0, "the faults were too mild to test anything");
}

fn inject_fault(world: &mut World) {
    let [host, other] = [(); 2].map(|()| world.rng.usize(..world.hosts.len()));
    match world.rng.u8(..9) {
        _ if !world.is_up(host) => revive(world, host),
        0 => world.crash(host),
        1 => {
            world.crash(host);
            revive(world, host);
        }
        2 => world.isolate(&[host, other]),
        3 => _ = world.network.cuts.insert((host, other)),
        4 | 5 => world.network.cuts.clear(),
        6 => _ = world.act(host, |engine| engine.failover(FailoverMode::Coordinated)),
        7 => _ = world.act(host, |engine| engine.failover(FailoverMode::Force)),
        _ => move_slots(world, host, other),
    }
}

fn revive(world: &mut World, host: usize) {
    if !world.is_up(host) {
        world.hosts[host].writes.take_if(|_| world.rng.bool());
        world.start(host);
    }
}

/// As a migration does, between two primaries that are serving and agree on the owner.
fn move_slots(world: &mut World, source: usize, target: usize) {
    let is_serving = |host: usize| world.hosts[host].serves_writes(world.now_ms);
    if source == target || !is_serving(source) || !is_serving(target) || !world.network.is_open(source, target) {
        return;
    }
    let slots: SlotSet = world.slots(source).iter().take(100).collect();
    let (epoch, target_id) =
        (world.act(source, |engine| engine.begin_handover(&slots)).unwrap(), world.hosts[target].id);
    let pause_ms = world.rng.u64(..100);
    world.run_for(pause_ms);
    match world.act(target, |engine| engine.claim_slots(&slots, epoch)) {
        Some(epoch) => world.act(source, |engine| engine.complete_handover(&slots, target_id, epoch)),
        None => world.act(source, |engine| engine.abort_handover(&slots)),
    }
}
