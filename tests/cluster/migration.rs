//! `CLUSTER MIGRATESLOTS`.

use std::time::Duration;

use slotwise_tests::cluster::{Cluster, id};
use slotwise_tests::{Program, Server, await_following, eventually, eventually_equal};

use crate::writer::Writer;

fn start(source: &Server, target: &Server, range: &str) {
    source.connect().ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE {range} NODE {}", id(target)));
}

/// The state of the node's latest migration, with its message.
fn progress(node: &Server) -> String {
    let jobs = node.ask("CLUSTER GETSLOTMIGRATIONS");
    let rest = jobs.split_once("state, ").map_or("", |(_, rest)| rest);
    rest.split(", create_time").next().unwrap_or_default().replace(", message, ", " ").trim_end().into()
}

fn is_idle(node: &Server) -> bool {
    matches!(progress(node).split(' ').next(), Some("" | "success" | "failed" | "cancelled"))
}

pub fn migrate(source: &Server, target: &Server, range: &str) {
    start(source, target, range);
    eventually("the migration ends", || is_idle(source));
    assert_eq!(progress(source), "success");
}

#[test]
fn slots_move_under_a_writing_client_and_reach_the_replicas() {
    let cluster = Cluster::of(&[Program::Slotwise; 6], 3, "--cluster-allow-replica-migration no");
    cluster.fill(10_000);
    let fields: Vec<_> = (0..5000).flat_map(|number| [format!("field:{number}"), number.to_string()]).collect();
    assert_eq!(cluster[0].connect().call(("HSET", "b", fields)), "5000");
    assert_eq!(cluster[0].ask("PEXPIREAT b 99999999999999"), "1");
    let writer = Writer::start(&cluster);
    for (source, target, range) in
        [(0, 1, "0 4000"), (1, 2, "0 100 3000 4000 5461 8000"), (2, 0, "0 100"), (0, 1, "0 100 4001 5460")]
    {
        migrate(&cluster[source], &cluster[target], range);
        cluster.await_agreement();
        writer.await_round();
    }
    assert_eq!(writer.finish(), 0);
    cluster.assert_filled(10_000);
    assert_eq!([cluster[2].ask("HLEN b"), cluster[2].ask("PEXPIRETIME b")], ["5000", "99999999999999"]);

    cluster.await_replication();
    let sizes = || cluster.iter().map(|node| node.ask("DBSIZE").parse().unwrap()).collect::<Vec<usize>>();
    eventually("each key is in one shard", || {
        sizes()[..3] == sizes()[3..] && sizes()[..3].iter().sum::<usize>() == 10_065
    });
    assert_eq!(sizes()[0], 0);
    cluster.switch_over(2, 5);
    cluster.assert_filled(10_000);
}

#[test]
fn a_cancelled_or_broken_migration_leaves_the_slots_where_they_were() {
    let mut cluster = Cluster::new(2, 1);
    cluster.fill(2000);
    let sizes = |cluster: &Cluster| [0, 1].map(|node| cluster[node].ask("DBSIZE"));
    let before = sizes(&cluster);
    // The target waits for its replica, so the transfer cannot end.
    cluster[3].signal("STOP");
    let stall = |cluster: &Cluster| {
        start(&cluster[0], &cluster[1], "0 4000");
        eventually_equal("the snapshot has arrived", || progress(&cluster[1]), "replicating");
        assert_eq!(sizes(cluster), before);
    };
    stall(&cluster);
    assert_eq!(cluster[1].ask("GET b"), format!("MOVED 3300 {}", cluster[0].address()));
    assert_eq!(cluster[1].ask("CLUSTER FLUSHSLOT 3300"), "ERR Slot 3300 is being migrated");
    cluster[0].connect().ok("CLUSTER CANCELSLOTMIGRATIONS");
    eventually("the source has cancelled", || progress(&cluster[0]).starts_with("cancelled"));
    cluster[3].signal("CONT");
    eventually("the target has given up", || progress(&cluster[1]).starts_with("failed"));
    cluster.await_agreement();
    assert_eq!(sizes(&cluster), before);

    cluster[3].signal("STOP");
    stall(&cluster);
    cluster[1].kill();
    eventually("the source has given up", || progress(&cluster[0]).starts_with("failed"));
    cluster[3].signal("CONT");
    cluster[1].restart();
    await_following(&cluster[1], &cluster[3]);
    cluster.await_agreement();
    cluster.assert_filled(2000);

    migrate(&cluster[0], &cluster[3], "0 4000");
    cluster.assert_filled(2000);
}

/// `MIGRATION_ROUNDS` runs it for longer.
#[test]
fn no_key_is_lost_when_either_side_stops_during_a_migration() {
    const KEYS: usize = 2000;
    let mut cluster = Cluster::of(&[Program::Slotwise; 6], 3, "--cluster-allow-replica-migration no");
    cluster.fill(KEYS);
    let mut rng = fastrand::Rng::with_seed(1);
    let rounds = std::env::var("MIGRATION_ROUNDS").map_or(8, |rounds| rounds.parse().unwrap());
    for round in 0..rounds {
        let leads = |node: &usize| cluster[*node].connect().info("role") == "master";
        let (owners, others): (Vec<_>, Vec<_>) =
            (0..6).filter(leads).partition(|node| cluster[*node].ask("GET b") == "(nil)");
        let (source, target) = (owners[0], others[rng.usize(..2)]);
        start(&cluster[source], &cluster[target], "3000 4000");
        // This picks the step at which it is interrupted.
        std::thread::sleep(Duration::from_micros(rng.u64(..40_000)));
        let victim = if round < rounds / 2 { source } else { target };
        if round % 2 == 0 {
            cluster[victim].signal("TERM");
            cluster[victim].wait_for_exit();
        }
        cluster[victim].restart();

        let is_synced = |node: &Server| node.connect().info("master_link_status") == "up";
        eventually("all is at rest", || {
            cluster.iter().all(is_idle) && cluster.iter().filter(|it| is_synced(it)).count() == 3
        });
        cluster.await_agreement();
        cluster.assert_filled(KEYS);
        let copies = || cluster.iter().map(|node| node.ask("DBSIZE").parse().unwrap_or(0)).sum::<usize>();
        eventually_equal(&format!("each key is in one shard after round {round}"), copies, 2 * KEYS);
        cluster.await_replication();
    }
}

#[test]
fn a_read_that_changes_its_key_moves_with_the_slot() {
    let cluster = Cluster::new(2, 1);
    cluster[3].signal("STOP");
    start(&cluster[0], &cluster[1], "3300 3300");
    eventually_equal("the snapshot has arrived", || progress(&cluster[1]), "replicating");
    assert_eq!([cluster[0].ask("PFADD b x"), cluster[0].ask("PFCOUNT b")], ["1", "1"]);
    cluster[3].signal("CONT");
    eventually("the migration ends", || is_idle(&cluster[0]));
    assert_eq!([progress(&cluster[0]), cluster[1].ask("PFCOUNT b")], ["success", "1"]);
}

#[test]
fn a_move_to_a_silent_target_times_out() {
    let cluster = Cluster::of(&[Program::Slotwise; 3], 3, "--repl-timeout 1");
    let target = id(&cluster[1]);
    cluster[1].signal("STOP");
    cluster[0].connect().ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 0 9 NODE {target}"));
    eventually("the migration ends", || is_idle(&cluster[0]));
    assert_eq!(progress(&cluster[0]), "failed Timed out after too long with no interaction: the target timed out");

    cluster[0].connect().ok("SET b kept");
    let refusal = cluster[0].ask(&format!("MIGRATE 127.0.0.1 {} b 0 50", cluster[1].port()));
    assert!(refusal.starts_with("IOERR") && refusal.ends_with("timed out"), "{refusal}");
}

#[test]
fn a_move_that_is_held_before_its_pause_takes_later_writes_along() {
    let cluster = Cluster::new(2, 0);
    let mut source = cluster[0].connect();
    source.ok("DEBUG SLOTMIGRATION PREVENT-PAUSE 1");
    start(&cluster[0], &cluster[1], "3300 3300");
    eventually_equal("the move is held", || progress(&cluster[0]), "waiting-to-pause");
    source.ok("SET b late");
    source.ok("DEBUG SLOTMIGRATION PREVENT-PAUSE 0");
    eventually_equal("the target serves the slot", || cluster[1].ask("GET b"), "late");
}
