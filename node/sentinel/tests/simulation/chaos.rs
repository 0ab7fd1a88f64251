//! Random faults, then healing.

use slotwise_sentinel::FailoverMode;

use crate::network::Packet;
use crate::world::{DOWN_AFTER_MS, FAILOVER_TIMEOUT_MS, World, seeds};

#[test]
fn an_epoch_has_one_leader_under_faults_and_all_agree_after_them() {
    let mut elections_won = 0;
    for seed in seeds(24) {
        let mut world = World::new(seed, 3 + seed as usize % 2, 3 + seed as usize % 3);
        world.network.max_delay_ms = world.rng.u64(1..300);
        for _ in 0..30 {
            inject_fault(&mut world);
            let pause_ms = if world.rng.bool() { world.rng.u64(..300) } else { world.rng.u64(..4 * DOWN_AFTER_MS) };
            world.run_for(pause_ms);
        }
        heal(&mut world);
        world.settle();
        // What was under way may still change the primary, but then it must stay.
        world.run_for(4 * FAILOVER_TIMEOUT_MS);
        world.settle();
        let switches = world.count("+switch-master");
        world.run_for(2 * FAILOVER_TIMEOUT_MS);
        assert!(world.is_settled() && world.count("+switch-master") == switches, "it has not come to rest");
        elections_won += world.invariants.elections_won();
    }
    assert!(elections_won > 0, "the faults were too mild to test anything");
}

fn inject_fault(world: &mut World) {
    let [host, other] = [(); 2].map(|()| world.rng.usize(world.hosts()));
    let sentinel = world.rng.usize(world.servers.all.len()..world.hosts().end);
    let primary = world.primary_for(sentinel).unwrap_or(0);
    match world.rng.u8(..14) {
        _ if !world.is_up(host) => world.start(host),
        0 => world.crash(host),
        1 | 2 => world.crash(primary),
        3 => {
            world.crash(host);
            world.start(host);
        }
        4 => world.isolate(&[primary, sentinel]),
        5 => world.isolate(&[host, other]),
        6 => _ = world.network.cuts.insert((host, other)),
        7 => _ = world.frozen.insert(host),
        8 => world.sentinels.get_mut(&sentinel).unwrap().is_disk_full = true,
        9 => {
            let keys = world.network.keys(|_| true);
            world.rng.choose_multiple(keys, 8).into_iter().for_each(|key| world.network.send(key, Packet::Closed));
        }
        10 => {
            let mode = world.rng.choice([FailoverMode::Graceful, FailoverMode::Coordinated, FailoverMode::Forced]);
            world.fail_over(sentinel, mode.unwrap());
        }
        _ => heal(world),
    }
}

fn heal(world: &mut World) {
    (world.network.cuts, world.frozen) = Default::default();
    world.sentinels.values_mut().for_each(|sentinel| sentinel.is_disk_full = false);
    for host in world.hosts() {
        if !world.is_up(host) {
            world.start(host);
        }
    }
}
