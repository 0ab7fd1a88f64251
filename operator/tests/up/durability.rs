use redis::Commands;
use rustix::process::{Signal, kill_process};
use slotwise_operator::api::{GIVE_UP, Phase, Role};

use crate::harness::{Up, ready_reason};
use crate::writer::Writer;

#[test]
fn the_operator_breaks_the_tie_between_two_nodes() {
    let up = Up::start("{shards: 1, durability: Sync, storage: {size: 1Gi}, config: {cluster-node-timeout: 2000}}");
    let nodes = up.ready().nodes;
    assert_eq!(nodes[0].in_sync, [nodes[1].id.clone().unwrap()]);
    let frozen = up.pid(&nodes[1]);
    kill_process(frozen, Signal::STOP).unwrap();
    up.until("the primary to go on alone", || up.connect(&nodes[0]).set::<_, _, ()>("alone", 1).ok());
    kill_process(frozen, Signal::CONT).unwrap();
    up.status_when(|status| status.phase == Phase::Ready && status.nodes[0].in_sync == nodes[0].in_sync);

    up.destroy(&[(&nodes[0], up.pid(&nodes[0]))]);
    up.status_when(|status| status.phase == Phase::Ready && status.nodes[1].role == Some(Role::Primary));
    assert_eq!(up.client().get("alone"), Ok(Some(1)));
    up.assert_keys_intact();
}

#[test]
fn a_replica_that_was_in_sync_when_all_was_killed_replaces_a_lost_primary() {
    let mut up = Up::start("{shards: 1, durability: Sync, storage: {size: 1Gi}}");
    let pids = up.pids();
    assert_eq!(up.ready().nodes[0].in_sync.len(), 1);
    for pid in [up.supervisor()].iter().chain(&pids) {
        kill_process(*pid, Signal::STOP).unwrap();
    }
    for pid in pids {
        kill_process(pid, Signal::KILL).unwrap();
    }
    up.signal(Signal::KILL);
    std::fs::remove_dir_all(up.path("0-0")).unwrap();
    up.start_again();
    let status = up.ready();
    assert_eq!((status.nodes[1].role, status.last_data_loss), (Some(Role::Primary), None));
    up.assert_keys_intact();
}

#[test]
fn it_is_switched_on_and_off_without_a_restart_and_holds_through_scaling() {
    let mut up = Up::start("{shards: 1, replicasPerShard: 2, storage: {size: 1Gi}}");
    let pids = up.pids();
    up.edit("{shards: 1, replicasPerShard: 2, storage: {size: 1Gi}, durability: Sync}");
    assert_eq!((up.setting("durability"), up.pids()), (vec!["sync".to_owned(); 3], pids));

    let writer = Writer::start(&up);
    up.edit("{shards: 2, replicasPerShard: 1, storage: {size: 1Gi}, durability: Sync}");
    up.ready();
    up.edit("{shards: 1, replicasPerShard: 0, storage: {size: 1Gi}, durability: Sync}");
    let pids = up.pids();
    writer.assert_unharmed(&up);

    up.edit("{shards: 1, replicasPerShard: 0, storage: {size: 1Gi}}");
    assert_eq!((up.setting("durability"), up.pids()), (vec!["async".to_owned()], pids));
    up.assert_keys_intact();
}

#[test]
fn the_status_says_when_writes_cannot_be_kept() {
    let mut up = Up::start("{shards: 1, durability: Sync}");
    up.edit("{shards: 1, durability: Sync, replicasPerShard: 0}");
    let status = up.status_when(|status| ready_reason(status) == "NotDurable");
    assert!(status.message.contains("no replica is in sync"), "{}", status.message);
    up.assert_keys_intact();
}

#[test]
fn a_shard_that_restarts_empty_serves_again_only_on_request() {
    let spec = "{shards: 1, durability: Sync}";
    let mut up = Up::start(spec);
    let (nodes, pids) = (up.ready().nodes, up.pids());
    for signal in [Signal::STOP, Signal::KILL] {
        pids.iter().for_each(|pid| kill_process(*pid, signal).unwrap());
    }
    let status = up.status_when(|status| ready_reason(status) == "DataLost");
    assert!(up.connect(&nodes[0]).get::<_, Option<String>>(1).is_err());
    up.annotate(GIVE_UP, status.message.rsplit_once('=').unwrap().1, spec);
    let status = up.ready();
    assert_eq!(up.ask::<u64>(&status.nodes[0], "DBSIZE"), 0);
    assert_eq!(status.last_data_loss.unwrap().slots, "0-16383");
}
