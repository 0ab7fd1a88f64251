//! The commands that Redis 8 has and Valkey lacks: from a client, and from a primary.

use slotwise_tests::Program::{Redis8, Slotwise};
use slotwise_tests::{Server, start_replica};

use crate::connection::{Connection, shown};
use crate::contents::Contents;
use crate::generator::{Generator, REDIS_8};
use crate::leeway::Leeway;
use crate::{catch_up, seeds, settings};

const STEPS: usize = 3000;
const STEPS_BETWEEN_READINGS: usize = 25;
const SHOWN_REQUESTS: usize = 25;

/// The shapes are these commands' only ones, so the comparisons with Valkey leave them out.
pub const COMMANDS: [&str; 9] =
    ["delex", "digest", "increx", "trimslots", "xackdel", "xcfgset", "xdelex", "xidmprecord", "xnack"];

#[track_caller]
fn assert_same(ours: &Server, theirs: &Server, history: &[String]) {
    if let Some(difference) = Contents::of(ours).difference(&Contents::of(theirs), &Leeway::Estimated) {
        panic!("After\n  {}\n{difference}", latest(history));
    }
}

fn latest(history: &[String]) -> String {
    history[history.len().saturating_sub(SHOWN_REQUESTS)..].join("\n  ")
}

#[test]
fn the_node_answers_as_redis_8_does() {
    for seed in seeds(3) {
        let servers = [Slotwise, Redis8].map(|program| Server::start(program, &settings(seed)));
        let mut clients = servers.each_ref().map(Connection::open);
        let mut generator = Generator::new(seed);
        let mut history = Vec::new();
        for step in 1..=STEPS {
            for request in generator.step(REDIS_8) {
                history.push(shown(&request.arguments));
                let [ours, theirs] = clients.each_mut().map(|client| client.call(&request.arguments));
                let history = latest(&history);
                assert!(request.leeway.allows(&ours, &theirs), "After\n  {history}\n{ours:?}, against\n{theirs:?}");
            }
            if step % STEPS_BETWEEN_READINGS == 0 {
                assert_same(&servers[0], &servers[1], &history);
            }
        }
    }
}

/// Redis does not pass on all that it does, so what counts is its own replica.
#[test]
fn a_replica_holds_what_one_of_redis_8_holds() {
    for (seed, program) in seeds(2).flat_map(|seed| [(seed, Redis8), (seed, Slotwise)]) {
        let primary = Server::start(program, &settings(seed));
        let replicas = [Slotwise, Redis8].map(|program| start_replica(program, &primary, ""));
        for replica in &replicas {
            catch_up(replica, &primary);
        }
        let mut client = Connection::open(&primary);
        let mut generator = Generator::new(seed);
        let mut history = Vec::new();
        for step in 1..=STEPS {
            let family = if generator.random.bool() { REDIS_8 } else { generator.any_family() };
            for request in generator.wrapped_step(family) {
                history.push(shown(&request.arguments));
                let reply = client.call(&request.arguments);
                generator.note_dump("TheirDump", &request, &reply);
            }
            if step % (4 * STEPS_BETWEEN_READINGS) == 0 {
                for replica in &replicas {
                    catch_up(replica, &primary);
                }
                assert_same(&replicas[0], &replicas[1], &history);
            }
        }
        assert_eq!(replicas[0].connect().info("unexpected_error_replies"), "0");
    }
}
