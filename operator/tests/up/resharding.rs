use redis::{Commands, Value};
use rustix::process::{Signal, kill_process};
use slotwise_operator::api::{NodeStatus, Phase};

use slotwise_tests::Program;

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

fn redis_cli(up: &Up, verb: &str, options: &str) -> std::process::Output {
    let address = format!("127.0.0.1:{}", up.printed("-p").unwrap());
    let mut command = Program::Redis.cli();
    command.args(["-a", &up.printed("-a").unwrap(), "--cluster", verb, &address, "--cluster-yes"]);
    command.args(options.split_whitespace()).output().unwrap()
}

#[test]
fn no_slot_is_moved_while_one_is_open() {
    let mut up = Up::start("{shards: 2, replicasPerShard: 0}");
    let before = up.ready();
    let [source, target] = &before.nodes[..] else { panic!() };
    up.ask::<()>(target, &format!("CLUSTER SETSLOT 7 IMPORTING {}", source.id.as_ref().unwrap()));
    up.ask::<()>(source, &format!("CLUSTER SETSLOT 7 MIGRATING {}", target.id.as_ref().unwrap()));
    up.edit("{shards: 3, replicasPerShard: 0}");
    let waiting = up.status_when(|status| status.message.contains("these are open: 7."));
    assert_eq!((waiting.nodes.len(), slot_counts(&waiting)), (3, slot_counts(&before)));

    assert!(redis_cli(&up, "fix", "").status.success());
    assert_eq!(slot_counts(&up.ready()), [5461, 5461, 5462]);
    up.assert_keys_intact();
}

/// Between two of the tool's slots none is open, so the operator evens the shards out while the tool goes on.
#[test]
fn a_reshard_by_redis_cli_beside_the_operator_loses_no_key() {
    const KEYS: usize = 30_000;
    let up = Up::start("{}");
    let mut pipeline = redis::cluster::cluster_pipe();
    for number in 0..KEYS {
        pipeline.set(format!("key:{number}"), number);
    }
    pipeline.exec(&mut up.client()).unwrap();
    let primaries = || up.ready().nodes.into_iter().filter(|node| node.slots.is_some());
    let count = || primaries().map(|node| up.ask::<usize>(&node, "DBSIZE")).sum::<usize>();
    let keys = count();

    let ids: Vec<String> = primaries().filter_map(|node| node.id).collect();
    let options = format!("--cluster-from {} --cluster-to {} --cluster-slots 200", ids[1], ids[0]);
    let said = String::from_utf8(redis_cli(&up, "reshard", &options).stdout).unwrap();
    assert!(said.contains("Moving slot 5462 from 127.0.0.1"), "{said}");
    // If one of its steps was refused, it has left a slot open.
    up.until("the cluster to be sound", || redis_cli(&up, "fix", "").status.success().then_some(()));
    up.until("the shards to be even again", || {
        let own = |node| {
            up.ask::<String>(&node, "CLUSTER NODES").lines().find(|line| line.contains("myself")).map(str::to_owned)
        };
        let is_as_reported =
            |node: NodeStatus| node.slots.clone().zip(own(node)).is_some_and(|(slots, line)| line.ends_with(&slots));
        primaries().all(is_as_reported).then_some(())
    });
    assert_eq!((slot_counts(&up.ready()), count()), (vec![5461, 5461, 5462], keys));
    up.assert_keys_intact();
}
