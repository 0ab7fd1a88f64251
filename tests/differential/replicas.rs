//! Whatever concurrent clients, the clock and chance do to a primary, its replicas end up the same.

use std::time::Instant;

use slotwise_tests::{PATIENCE, Program, Server, start_replica};

use crate::connection::Connection;
use crate::contents::Contents;
use crate::generator::{Generator, UNREPEATABLE};
use crate::leeway::Leeway;
use crate::{ALWAYS_BIG, catch_up, seeds, settings};

const WRITERS: u64 = 4;
/// A later write may hide a difference, so the copies are compared often.
const ROUNDS: u64 = 8;
const STEPS_PER_ROUND: usize = 250;

#[test]
fn replicas_agree_with_a_primary_after_concurrent_writers() {
    for seed in seeds(3) {
        let primary = Server::node(&format!("{} --io-threads 2", settings(seed)));
        let mut replicas =
            vec![start_replica(Program::Slotwise, &primary, ALWAYS_BIG), start_replica(Program::Valkey, &primary, "")];
        replicas.iter().for_each(|replica| catch_up(replica, &primary));
        let mut writers: Vec<_> = (0..WRITERS).map(|writer| Generator::new(seed * WRITERS + writer)).collect();
        let mut compared_keys = 0;
        for round in 0..ROUNDS {
            std::thread::scope(|scope| {
                for generator in &mut writers {
                    scope.spawn(|| write(&primary, generator));
                }
                // This one gets its snapshot while the writers are at work.
                if round == ROUNDS / 2 {
                    replicas.push(start_replica(Program::Slotwise, &primary, "--io-threads 2"));
                }
            });
            for (index, replica) in replicas.iter().enumerate() {
                compared_keys += compare(&primary, replica, &format!("seed {seed}, round {round}, replica {index}"));
            }
        }
        assert!(compared_keys > 100, "only {compared_keys} keys were compared");
        assert_eq!(primary.connect().info("sync_full"), "3", "a second snapshot would hide any difference");
        for replica in &replicas {
            assert_eq!(replica.connect().info("unexpected_error_replies"), "0", "seed {seed}");
        }
    }
}

fn write(primary: &Server, generator: &mut Generator) {
    let mut connection = Connection::open(primary);
    for _ in 0..STEPS_PER_ROUND {
        let family = if generator.random.u8(..3) == 0 { UNREPEATABLE } else { generator.any_family() };
        for request in generator.wrapped_step(family) {
            let reply = connection.call(&request.arguments);
            generator.note_dump("OurDump", &request, &reply);
            generator.note_dump("TheirDump", &request, &reply);
        }
    }
}

/// Returns the number of keys. The last short deadlines may pass between two readings, so a difference has to last.
fn compare(primary: &Server, replica: &Server, place: &str) -> usize {
    let deadline = Instant::now() + PATIENCE;
    loop {
        let expected = Contents::of(primary);
        catch_up(replica, primary);
        match expected.difference(&Contents::of(replica), &Leeway::Replicated) {
            None => return expected.key_count(),
            Some(difference) => assert!(Instant::now() < deadline, "{place}: on the primary, {difference}"),
        }
    }
}
