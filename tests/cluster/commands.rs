//! `CLUSTER` subcommands answer as Valkey's do.

use slotwise_tests::cluster::{Cluster, id, lone};
use slotwise_tests::{Program, Server, eventually, eventually_equal};

/// `SELF` is the node's id, and `OTHER` one that it does not know.
const SCRIPT: &str = "
    SET-CONFIG-EPOCH -1, SET-CONFIG-EPOCH 5, SET-CONFIG-EPOCH 6, BUMPEPOCH,
    ADDSLOTS 1 1, ADDSLOTS x, ADDSLOTS 16384, ADDSLOTSRANGE 5 1, ADDSLOTSRANGE 1 2 3, ADDSLOTSRANGE 1 5 9 9, ADDSLOTS 7 9,
    DELSLOTS 7, DELSLOTSRANGE 2 3, SLOTS, SHARDS, NODES, LINKS, MYID, MYSHARDID, KEYSLOT {a}b, SAVECONFIG,
    MEET x 1, MEET 127.0.0.1 x, MEET 127.0.0.1 1 x, MEET 127.0.0.1 70000, MEET 127.0.0.1 60000, MEET 127.0.0.1 1 2 3,
    SETSLOT 1 x, SETSLOT 99999 STABLE, SETSLOT 1 STABLE, SETSLOT 1 MIGRATING x, SETSLOT 1 MIGRATING OTHER,
    SETSLOT 2 MIGRATING SELF, SETSLOT 1 IMPORTING SELF, SETSLOT 1 NODE OTHER, SETSLOT 2 NODE SELF,
    COUNTKEYSINSLOT 99999, COUNTKEYSINSLOT x, COUNTKEYSINSLOT 1, GETKEYSINSLOT 1 -1, GETKEYSINSLOT 1 5,
    SLOT-STATS SLOTSRANGE 1 4, SLOT-STATS SLOTSRANGE 2 1, SLOT-STATS ORDERBY key-count LIMIT 2 ASC,
    SLOT-STATS ORDERBY key-count LIMIT 0, SLOT-STATS ORDERBY x, SLOT-STATS ORDERBY key-count ASC DESC,
    FORGET SELF, FORGET OTHER, FORGET x, REPLICATE SELF, REPLICATE OTHER, REPLICAS SELF, SLAVES OTHER,
    COUNT-FAILURE-REPORTS SELF, COUNT-FAILURE-REPORTS OTHER, FAILOVER, FAILOVER x, FLUSHSLOTS, SLOTS, RESET x, RESET HARD, NODES";

#[test]
fn a_lone_node_answers_like_valkey() {
    let nodes =
        [Program::Slotwise, Program::Valkey].map(|program| lone(program, "--cluster-announce-hostname node.example"));
    for line in SCRIPT.split(',').map(str::trim) {
        let [ours, theirs] = nodes.each_ref().map(|node| {
            let answer =
                node.ask(&format!("CLUSTER {}", line.replace("SELF", &id(node)).replace("OTHER", &"f".repeat(40))));
            let own =
                [id(node), node.ask("CLUSTER MYSHARDID"), node.port().to_string(), (node.port() + 10_000).to_string()];
            own.iter()
                .zip(["id", "shard", "port", "bus"])
                .fold(answer, |answer, (value, name)| answer.replace(value, name))
        });
        assert_eq!(ours, theirs, "for {line}");
    }
    assert_eq!(Server::node("").ask("CLUSTER FORGET x"), "ERR This instance has cluster support disabled");
}

#[test]
fn a_replica_is_listed_refuses_what_is_for_primaries_and_can_be_reset() {
    let cluster = Cluster::new(1, 2);
    let ids: Vec<_> = cluster.iter().map(id).collect();
    cluster.fill(10);
    for subcommand in ["SLOTS", "SHARDS", &format!("REPLICAS {}", ids[0])] {
        eventually(subcommand, || ids.iter().all(|id| cluster[0].ask(&format!("CLUSTER {subcommand}")).contains(id)));
    }
    assert_eq!(cluster[1].ask("CLUSTER MYSHARDID"), cluster[0].ask("CLUSTER MYSHARDID"));
    eventually_equal("two links to each peer", || cluster[0].ask("CLUSTER LINKS").matches("direction").count(), 4);
    for (node, line, refusal) in [
        (1, "SETSLOT 1 STABLE".into(), "Please use SETSLOT only with masters."),
        (1, format!("FORGET {}", ids[0]), "Can't forget my master!"),
        (1, format!("REPLICATE {}", ids[2]), "I can only replicate a master, not a replica."),
        (0, format!("SETSLOT 1 NODE {}", ids[1]), "Target node is not a master"),
        (0, "RESET".into(), "CLUSTER RESET can't be called with master nodes containing keys"),
        (0, "FLUSHSLOTS".into(), "DB must be empty to perform CLUSTER FLUSHSLOTS."),
    ] {
        assert_eq!(cluster[node].ask(&format!("CLUSTER {line}")), format!("ERR {refusal}"));
    }

    let mut leaver = cluster[2].connect();
    leaver.ok("CLUSTER RESET");
    assert_eq!([leaver.ask("DBSIZE"), leaver.info("role"), leaver.ask("CLUSTER MYID")], ["0", "master", &ids[2]]);
    cluster[0].connect().ok(&format!("CLUSTER FORGET {}", ids[2]));
    eventually("one FORGET reaches every node", || !cluster[1].ask("CLUSTER NODES").contains(&ids[2]));
}

#[test]
fn a_replica_of_no_one_is_an_empty_primary_in_a_shard_of_its_own() {
    let cluster = Cluster::new(1, 1);
    cluster.fill(10);
    cluster.await_replication();
    cluster.iter().for_each(|node| node.connect().ok("CLUSTER REPLICATE NO ONE"));
    assert_eq!([cluster[0].ask("DBSIZE"), cluster[1].ask("DBSIZE")], ["10", "0"]);
    assert_eq!(cluster[1].connect().info("role"), "master");
    assert_ne!(cluster[1].ask("CLUSTER MYSHARDID"), cluster[0].ask("CLUSTER MYSHARDID"));
    eventually_equal("its old primary", || cluster[0].ask("CLUSTER NODES").matches("master").count(), 2);
}

#[test]
fn messages_reach_all_nodes_and_sharded_ones_their_shard() {
    let cluster = Cluster::new(2, 1);
    let (mut other_shard, mut replica) = (cluster[1].connect(), cluster[2].connect());
    other_shard.ask("SUBSCRIBE news");
    replica.ask("SSUBSCRIBE b");
    let long = "x".repeat(3 << 20);
    cluster[0].ask(&format!("PUBLISH news {long}"));
    cluster[0].ask("SPUBLISH b hello");
    assert!(other_shard.receive() == format!("[message, news, {long}]"));
    assert_eq!(replica.receive(), "[smessage, b, hello]");
}

#[test]
fn clusterscan_leads_a_client_through_every_shard() {
    let cluster = Cluster::new(3, 0);
    cluster.fill(3000);
    let scan = |options: &[&str]| {
        let (mut client, mut cursor, mut found) = (cluster.client(), "0".to_owned(), Vec::new());
        loop {
            let page: Vec<String>;
            (cursor, page) = redis::cmd("CLUSTERSCAN").arg(&cursor).arg(options).query(&mut client).unwrap();
            found.extend(page);
            if cursor == "0" {
                found.sort_by_key(|key| key[4..].parse::<usize>().unwrap());
                return found;
            }
        }
    };
    assert!(scan(&[]) == (0..3000).map(|number| format!("key:{number}")).collect::<Vec<_>>());
    assert_eq!(scan(&["MATCH", "key:299[89]", "COUNT", "1000"]), ["key:2998", "key:2999"]);
    assert_eq!(scan(&["SLOT", &cluster[0].ask("CLUSTER KEYSLOT key:7"), "TYPE", "string"]), ["key:7"]);
    assert_eq!(cluster[1].ask("CLUSTERSCAN 0-{b}-0"), format!("MOVED 3300 {}", cluster[0].address()));
    assert_eq!(cluster[0].ask("CLUSTERSCAN 0-{b}-0 SLOT 1"), "ERR Cursor slot mismatch with SLOT argument");
    assert_eq!(cluster[0].ask("CLUSTERSCAN 0-{b}"), "ERR Invalid cursor");
}

#[test]
fn flushslot_empties_one_slot_in_every_database_and_on_the_replica() {
    let cluster = Cluster::of(&[Program::Slotwise; 2], 1, "--cluster-databases 2");
    let mut client = cluster[0].connect();
    ["SET b 1", "SET c 1", "SELECT 1", "SET b 2", "CLUSTER FLUSHSLOT 3300 SYNC"]
        .iter()
        .for_each(|line| client.ok(line));
    cluster.await_replication();
    for node in cluster.iter() {
        assert_eq!([node.ask("KEYS *"), node.connect().info("db1")], ["[c]", ""]);
    }
}
