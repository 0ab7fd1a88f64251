//! Coming from a version that has no charter.

use slotwise_cluster::Engine;

use crate::host::Make;
use crate::scenarios::await_promotion;
use crate::world::{NODE_TIMEOUT_MS, World, seeds};

#[test]
fn a_rolling_upgrade_loses_no_write_and_ends_with_a_charter() {
    for seed in seeds(8) {
        let mut world = World::apart(seed, 6, |_| {});
        world.hosts.iter_mut().for_each(|host| host.make = Make::Unchartered);
        world.form(3, 0);
        world.must_be_linearizable = true;
        for host in (0..6).rev() {
            assert!(world.views().all(|view| view.ledger.latest().is_none()));
            world.run_until("the hand-over", |world| {
                world.act(host, Engine::request_successor);
                world.slots(host).is_empty()
            });
            world.converge();
            world.crash(host);
            world.hosts[host].make = Make::Current;
            world.start(host);
            world.converge();
        }
        world.hear_from_every_key();
        assert!(world.views().all(|view| view.voters().current.len() == 6));
        world.must_be_linearizable = false;
        world.run_for(NODE_TIMEOUT_MS);
        world.crash(3);
        await_promotion(&mut world, 0);
    }
}
