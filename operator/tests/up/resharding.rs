use redis::{Commands, Value};
use rustix::process::{Signal, kill_process};
use slotwise_operator::api::{NodeStatus, Phase};

use crate::harness::{Up, ready_reason, slot_counts};

/// Shard 0 is first a source, and then a target.
#[test]
fn a_reshard_resumes_after_its_source_or_target_is_killed() {
    let mut up = Up::start("{shards: 2, storage: {size: 1Gi}}");
    for (shards, counts) in [(3, &[5461, 5461, 5462][..]), (2, &[8192, 8192][..])] {
        let victim = up.pid(up.ready().nodes.iter().find(|node| node.slots.is_some()).unwrap());
        up.edit(&format!("{{shards: {shards}, storage: {{size: 1Gi}}}}"));
        up.status_when(|it| it.phase == Phase::Ready || it.reshard.as_ref().is_some_and(|it| it.slots_moved > 0));
        kill_process(victim, Signal::KILL).unwrap();
        up.until("it to be missed", || rustix::process::test_kill_process(victim).err());
        let serves = |node: &NodeStatus| up.connect_as(&up.login(), node).is_ok_and(|mut it| it.ping::<()>().is_ok());
        let status = up.until("every node to be back", || Some(up.ready()).filter(|it| it.nodes.iter().all(serves)));
        assert_eq!(slot_counts(&status), counts);
        assert!(status.nodes.iter().all(|node| !up.ask::<String>(node, "CLUSTER NODES").contains('[')));
        up.assert_keys_intact();
    }
}

#[test]
fn a_scale_in_is_refused_until_the_data_fits() {
    let mut up = Up::start("{shards: 6, replicasPerShard: 0}");
    let mut client = up.client();
    (0..600).for_each(|number| client.set(format!("big:{number}"), vec![b'x'; 50_000]).unwrap());
    let before = up.ready();
    let fullest: u64 = before.nodes.iter().map(|node| up.info(node).get("used_memory").unwrap()).max().unwrap();
    let spec = |room: u64| format!("{{shards: 3, replicasPerShard: 0, config: {{maxmemory: {}}}}}", fullest + room);

    up.edit(&spec(2_000_000));
    let refused = up.status_when(|status| status.phase == Phase::Blocked);
    assert_eq!((ready_reason(&refused), &refused.nodes), ("DataDoesNotFit", &before.nodes));

    up.edit(&spec(30_000_000));
    let after = up.ready();
    assert_eq!(slot_counts(&after), [5461, 5461, 5462]);
    for node in &after.nodes {
        let history = format!("{:?}", up.ask::<Value>(node, "CLUSTER GETSLOTMIGRATIONS"));
        assert!(history.contains("IMPORT") && !history.contains("EXPORT"), "a slot moved twice: {history}");
    }
    up.assert_keys_intact();
}
