//! What large clusters cost, and how fast they recover. `docs/guarantees.md` has the figures.

use std::ops::Range;

use slotwise_cluster::Terms;

use crate::world::World;

const NODE_TIMEOUT_MS: u64 = 5000;

/// `SIMULATION_NODES=10,100` picks the sizes.
#[test]
#[ignore = "it takes minutes"]
fn large_clusters_converge_and_replace_a_third_of_their_primaries() {
    let sizes = std::env::var("SIMULATION_NODES").unwrap_or("10,100,1000".into());
    for nodes in sizes.split(',').map(|size| size.parse().expect("SIMULATION_NODES has the form 10,100")) {
        [true, false].into_iter().for_each(|is_sync| measure(nodes, is_sync));
    }
}

fn measure(nodes: usize, is_sync: bool) {
    let mut world = World::apart(1, nodes, |settings| {
        (settings.node_timeout_ms, settings.is_sync, settings.has_journal) = (NODE_TIMEOUT_MS, is_sync, true);
    });
    (0..nodes).for_each(|host| world.act(host, |engine| engine.set_config_epoch(host as u64 + 1)).unwrap());
    let (shards, third) = (nodes / 2, (nodes / 2).div_ceil(3));
    world.network.max_delay_ms = 2;
    world.form(shards, 0);
    println!("{nodes} nodes, {}: formed in {} ms", if is_sync { "sync" } else { "async" }, world.elapsed_ms());

    world.run_for(NODE_TIMEOUT_MS / 2);
    world.hosts.iter_mut().for_each(|host| host.sent_bytes = 0);
    world.run_for(NODE_TIMEOUT_MS);
    let rates = world.hosts.iter().map(|host| host.sent_bytes / NODE_TIMEOUT_MS);
    let (mean, most) = (rates.clone().sum::<u64>() / nodes as u64, rates.max().unwrap());
    println!("  at rest a node sends {mean} kB/s, the busiest {most} kB/s");

    (0..third).for_each(|host| world.crash(host));
    await_successors(&mut world, 0..third, "killed");
    (0..third).for_each(|host| world.start(host));
    world.converge();

    (third..2 * third).for_each(|host| world.hosts[host].frozen_until_ms = u64::MAX);
    await_successors(&mut world, third..2 * third, "frozen");
    (third..2 * third).for_each(|host| world.crash(host));
    world.converge();
    world.hear_from_every_key();
}

/// Until each acknowledges writes, which under `durability sync` takes a second decision.
fn await_successors(world: &mut World, victims: Range<usize>, fate: &str) {
    let (shards, decisions) = (world.hosts.len() / 2, world.invariants.decisions());
    let is_replaced = |world: &World, victim: usize| {
        let heir = &world.hosts[victim + shards];
        let is_waiting = matches!(heir.gate.terms(), Terms::Leading { required, .. } if !required.is_empty());
        heir.serves_writes(world.now_ms) && !is_waiting
    };
    let waited_ms = world.run_until("recovery", |world| victims.clone().all(|victim| is_replaced(world, victim)));
    let rounds = world.invariants.decisions() - decisions;
    println!("  {} {fate} primaries are replaced in {waited_ms} ms, by {rounds} decisions", victims.len());
}
