use std::io::{BufRead, BufReader};
use std::process::{Command, Stdio};

use serde_json::{Value, json};

use crate::harness::{Cluster, Running, until};

/// With TLS, which every command has to get through.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn the_command_line_works_through_the_api_server() {
    let cluster = Cluster::prepare("commands", "cache");
    cluster.create(json!({"shards": 2, "tls": {}}));
    let ask = |words: &str| -> Value {
        let output = cluster.slotwise(words).args(["-o", "json"]).output().unwrap();
        assert!(output.status.success(), "{words}: {}", String::from_utf8_lossy(&output.stderr));
        serde_json::from_slice(&output.stdout).unwrap()
    };

    let mut connect = Running(cluster.slotwise("connect --port 0").stdout(Stdio::piped()).spawn().unwrap());
    let mut printed = BufReader::new(connect.0.stdout.take().unwrap()).lines().map(Result::unwrap);
    let client = printed.find(|line| line.contains("redis-cli")).unwrap();
    let redis = |command: &str| {
        let output = Command::new("sh").args(["-c", &format!("{client} {command}")]).output().unwrap();
        String::from_utf8(output.stdout).unwrap()
    };
    assert_eq!(redis("MSET a 1 b 2 c 3"), "OK\n");

    let status = ask("status cache");
    let primaries = status["nodes"].as_array().unwrap().iter().filter(|node| node["role"] == "primary");
    assert_eq!(primaries.map(|node| node["keys"].as_u64().unwrap()).sum::<u64>(), 3, "{status}");
    assert!(status["nodes"][0]["host"].is_string() && status["problems"] == json!([]), "{status}");
    assert_eq!(ask("plan --shards 1")["after"][0]["keys"], 3);

    // Paused, so that the operator does not even the primaries out again.
    cluster.edit(json!({"paused": true})).unwrap();
    cluster.status_when(|status| status["phase"] == "Paused");
    let promoted = ask("failover --shard 1")["to"].clone();
    let is_promoted = |node: &Value| node["name"] == promoted && node["role"] == "primary";
    assert!(ask("status cache")["nodes"].as_array().unwrap().iter().any(is_promoted));
    cluster.edit(json!({"paused": false})).unwrap();
    cluster.nodes();

    // Shard 0 has the pod that `connect` went through.
    let before = cluster.pods("metadata.uid");
    ask("restart --shard 0 --timeout 300");
    let kept: Vec<bool> = cluster.pods("metadata.uid").split(' ').map(|uid| before.contains(uid)).collect();
    assert_eq!(kept, [false, false, true, true]);
    until("the address to work again", || (redis("MGET a b c") == "1\n2\n3\n").then_some(()));
}
