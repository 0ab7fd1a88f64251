//! Random writes on keys that expire, while the import stalls and loses its links. `SLOTWISE_SEEDS` runs more of them.

use rustix::process::Signal;
use slotwise_tests::Program::{Redis, Slotwise, Valkey};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Server, eventually_equal};

use crate::data::contents;
use crate::tool::import;

const COMMANDS_PER_SEED: usize = 4000;
/// A capital stands for a key of one type, `A` for one of any type, `N` for a number and `T` for a short time.
const COMMANDS: &str = "set S N; set S N px T; set S N keepttl; incr S; append S N; mset S N S N; getex S px T; \
    bitop or S S S; del A A; rename A A; rename L L; renamenx E E; copy S S replace; copy L L replace; \
    pexpire A T; pexpire A T; pexpire A 900000; persist A; rpush L N N; rpush L N; lpop L; lset L 0 N; rpoplpush L L; \
    lmove L L left right; sort L store L; sadd E N N; spop E; smove E E N; sunionstore E E E; sdiffstore E E E; \
    hincrby H N 1; hdel H N; hpexpire H T fields 1 N; hpersist H fields 1 N; zincrby Z N N; zunionstore Z 2 Z E; zpopmin Z";
const TYPES: [&str; 5] = ["S", "L", "E", "H", "Z"];

fn command(random: &mut fastrand::Rng, source: usize) -> Vec<String> {
    let pattern = random.choice(COMMANDS.split("; ").collect::<Vec<_>>()).unwrap();
    let fill = |word: &str| match if word == "A" { TYPES[random.usize(..TYPES.len())] } else { word } {
        "N" => random.u8(..5).to_string(),
        "T" => random.u16(10..800).to_string(),
        kind if TYPES.contains(&kind) => {
            format!("{}{source}{kind}{}", if random.bool() { "{tag}" } else { "" }, random.u8(..25))
        }
        word => word.to_owned(),
    };
    pattern.split(' ').map(fill).collect()
}

#[test]
fn the_target_ends_up_equal_to_the_sources() {
    for seed in 0..std::env::var("SLOTWISE_SEEDS").map_or(1, |seeds| seeds.parse().unwrap()) {
        let (pool, target) = ([Redis, Valkey, Slotwise].map(|program| Server::start(program, "")), Cluster::new(2, 0));
        let (mut tool, mut clients) = (import(&pool, &target[0], &[]), pool.each_ref().map(Server::connect));
        let mut random = fastrand::Rng::with_seed(seed);
        for _ in 0..COMMANDS_PER_SEED {
            let source = random.usize(..pool.len());
            // Many are refused, for a key of another type, say.
            clients[source].call(command(&mut random, source));
            match random.u16(..3000) {
                0..10 => tool.signal(Signal::STOP),
                10..20 => tool.signal(Signal::CONT),
                20 => _ = clients[source].ask("CLIENT KILL TYPE replica"),
                21 => clients[source].ok("FLUSHALL"),
                // So that deadlines pass between the commands.
                _ => std::thread::sleep(std::time::Duration::from_micros(500)),
            }
        }
        tool.signal(Signal::CONT);
        assert!(tool.cut_over()["keys"].as_u64().unwrap() > 20);
        let differing = || {
            let (ours, theirs) = (contents(&target), contents(&pool));
            ours.keys().chain(theirs.keys()).find(|key| ours.get(*key) != theirs.get(*key)).cloned()
        };
        eventually_equal(&format!("a key differs with seed {seed}"), differing, None);
    }
}
