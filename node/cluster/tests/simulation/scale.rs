//! What large clusters cost, and how fast they recover. `docs/guarantees.md` has the figures.

use crate::world::World;

const NODE_TIMEOUT_MS: u64 = 5000;

/// `SIMULATION_NODES=10,100` picks the sizes.
#[test]
#[ignore = "it takes minutes"]
fn large_clusters_converge_and_replace_a_third_of_their_primaries() {
    let sizes = std::env::var("SIMULATION_NODES").unwrap_or("10,100".into());
    for nodes in sizes.split(',').map(|size| size.parse::<usize>().expect("SIMULATION_NODES has the form 10,100")) {
        let mut world = World::apart(1, nodes, |settings| settings.node_timeout_ms = NODE_TIMEOUT_MS);
        (0..nodes).for_each(|host| world.act(host, |engine| engine.set_config_epoch(host as u64 + 1)).unwrap());
        let (shards, started_ms) = (nodes / 2, world.now_ms);
        world.network.max_delay_ms = 2;
        world.form(shards);
        let formed_ms = world.now_ms - started_ms;

        world.run_for(NODE_TIMEOUT_MS);
        world.sent_bytes = 0;
        world.run_for(NODE_TIMEOUT_MS);
        let idle_kb = world.sent_bytes / nodes as u64 / NODE_TIMEOUT_MS;

        let victims: Vec<_> = (0..shards.div_ceil(3)).collect();
        victims.iter().for_each(|host| world.crash(*host));
        let is_replaced = |world: &World, host: usize| world.hosts[host + shards].serves_writes(world.now_ms);
        let recovery_ms = world.run_until("recovery", |world| victims.iter().all(|host| is_replaced(world, *host)));
        world.converge();
        println!(
            "{nodes} nodes: formed in {formed_ms} ms, each sends {idle_kb} kB/s, {} primaries replaced in {recovery_ms} ms",
            victims.len()
        );
    }
}
