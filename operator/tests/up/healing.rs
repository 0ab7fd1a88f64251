use rustix::process::{Signal, kill_process};
use slotwise_operator::api::{GIVE_UP, NodeStatus, Phase, Role};

use crate::harness::{Up, ready_reason};

/// The node timeout is so long that silence starts no election. Half of the voters die, so only the operator can promote.
#[test]
fn replicas_take_over_from_destroyed_primaries_but_not_from_silent_ones() {
    let up = Up::start("{config: {cluster-node-timeout: 600000}}");
    let before = up.ready().nodes;
    let victims = [&before[0], &before[2], &before[5]].map(|node| (node, up.pid(node)));
    victims.iter().for_each(|(_, pid)| kill_process(*pid, Signal::STOP).unwrap());
    let status = up.status_when(|status| status.missing.len() == 2);
    assert!(status.message.starts_with("Node 0-0 does not answer"), "{}", status.message);
    assert!(!up.output().contains("Promoting"));

    up.destroy(&victims);
    let after = up.status_when(|it| it.phase == Phase::Ready && it.nodes[2].id != before[2].id).nodes;
    assert_eq!((&after[1].slots, &after[3].slots), (&before[0].slots, &before[2].slots));
    up.assert_keys_intact();
}

/// Also where no node is left to remember the shard.
#[test]
fn a_lost_shard_is_served_empty_only_without_volumes_or_on_request() {
    for (shards, storage) in [(2, "{size: 1Gi}"), (1, "{size: 1Gi}"), (2, "null")] {
        let spec = format!("{{shards: {shards}, storage: {storage}, config: {{cluster-node-timeout: 2000}}}}");
        let mut up = Up::start(&spec);
        let before = up.ready().nodes;
        let lost = before[..2].iter().find(|node| node.slots.is_some()).unwrap();
        up.destroy(&[&before[0], &before[1]].map(|node| (node, up.pid(node))));
        if storage != "null" {
            let status = up.status_when(|status| ready_reason(status) == "DataLost");
            let id = lost.id.as_ref().unwrap();
            assert!(status.message.ends_with(&format!("{GIVE_UP}={id}")) && status.last_data_loss.is_none());
            up.annotate(GIVE_UP, id, &spec);
        }
        let status = up.status_when(|status| status.phase == Phase::Ready && status.last_data_loss.is_some());
        assert_eq!(Some(status.last_data_loss.unwrap().slots), lost.slots);
        assert_eq!(up.ask::<u64>(&status.nodes[0], "DBSIZE"), 0);
    }
}

/// Between two clusters that have no password.
#[test]
fn a_node_of_another_cluster_at_a_dead_nodes_address_is_refused() {
    let up = Up::start("{shards: 1, auth: {enabled: false}, config: {cluster-node-timeout: 600000}}");
    let [dead, survivor]: [NodeStatus; 2] = up.ready().nodes.try_into().unwrap();
    let port = |node: &NodeStatus| node.address.as_ref().unwrap().rsplit_once(':').unwrap().1.parse::<u16>().unwrap();
    let pid = up.pid(&dead);
    kill_process(up.supervisor(), Signal::STOP).unwrap();
    kill_process(pid, Signal::KILL).unwrap();
    up.until("its port to be free", || std::net::TcpListener::bind(dead.address.as_ref().unwrap()).ok());

    let other = Up::start_with("{shards: 1, replicasPerShard: 0, auth: {enabled: false}}", Some(port(&dead)), |_| {});
    let stranger = other.ready().nodes.remove(0);
    assert_eq!(stranger.address, dead.address);
    other.ask::<()>(&stranger, &format!("CLUSTER MEET 127.0.0.1 {}", port(&survivor)));
    let log = || std::fs::read_to_string(up.path("0-1/node.log")).unwrap();
    let refused = |link: &str| log().lines().any(|line| line.contains(link) && line.contains("secret"));
    up.until("both links to be refused", || (refused("bus") && refused("link with the primary")).then_some(()));
    assert!(!up.ask::<String>(&survivor, "CLUSTER NODES").contains(stranger.id.as_ref().unwrap()));
    assert!(!other.ask::<String>(&stranger, "CLUSTER NODES").contains(survivor.id.as_ref().unwrap()));
    assert_eq!(other.info(&stranger).get("connected_slaves"), Some(0));

    drop(other);
    kill_process(up.supervisor(), Signal::CONT).unwrap();
    up.status_when(|it| it.phase == Phase::Ready && it.nodes[0].role == Some(Role::Replica));
    up.assert_keys_intact();
}

#[test]
fn a_rollout_waits_while_the_cluster_is_paused_or_a_shard_is_broken() {
    let mut up = Up::start("{shards: 2}");
    let (nodes, pids) = (up.ready().nodes, up.pids());
    up.edit("{shards: 2, paused: true, resources: {limits: {memory: 1Gi}}, config: {timeout: 300}}");
    assert_eq!(up.status_when(|status| status.phase == Phase::Paused).ready, "4/4");
    kill_process(pids[3], Signal::STOP).unwrap();
    up.status_when(|status| status.phase == Phase::Paused && status.ready == "3/4");
    assert_eq!(up.ask::<Vec<String>>(&nodes[0], "CONFIG GET timeout")[1], "0");

    up.edit("{shards: 2, resources: {limits: {memory: 1Gi}}}");
    up.status_when(|status| status.message.starts_with("Node 1-1 does not answer"));
    assert_eq!(nodes[..3].iter().map(|node| up.pid(node)).collect::<Vec<_>>(), pids[..3]);
    kill_process(pids[3], Signal::KILL).unwrap();
    assert_eq!(up.setting("maxmemory"), ["805306368"; 4]);
    up.assert_keys_intact();
}
