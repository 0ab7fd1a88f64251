use std::process::Stdio;
use std::{fs, io};

use serde_json::{Value, json};

use super::{ask_for_backup, backup_when, completed, reasons, samples, sibling, wait_restored, with_password};
use crate::harness::{Cluster, Running, leader, primaries, resource, run, says, until};
use crate::s3::{S3, SECRET_KEY, put_secret};

fn assert_closed(cluster: &Cluster, status: &Value) {
    let conditions = status["conditions"].as_array().unwrap();
    let is_false = |kind| conditions.iter().any(|it| it["type"] == kind && it["status"] == "False");
    assert!(is_false("Ready") && is_false("Available"), "{status}");
    assert_eq!(cluster.kubectl(&format!("get service {0} {0}-proxy --ignore-not-found", cluster.name)), "");
    assert!(!reasons(cluster, &cluster.name).contains("Ready"));

    // It needs no Service, and so has to refuse by itself.
    let mut command = cluster.slotwise(&format!("connect {} --port 0", cluster.name));
    let mut connect = Running(command.stderr(Stdio::piped()).spawn().unwrap());
    assert!(!until("connect to give up", || connect.0.try_wait().unwrap()).success());
    let complaint = io::read_to_string(connect.0.stderr.take().unwrap()).unwrap();
    assert!(complaint.contains("has not been restored"), "{complaint}");
}

fn assert_fails(cluster: &Cluster, complaint: &str) {
    let status = cluster.status_when(|status| status["restore"]["phase"] == "Failed" && status["phase"] == "Blocked");
    println!("{}: {}", cluster.name, status["message"]);
    assert!(says(&status, complaint), "{status}");
    assert_closed(cluster, &status);
}

fn kill_the_operator() {
    let first = leader();
    run(&format!("kubectl -n slotwise-system delete pod/{first} --force"));
    until("another leader", || (leader() != first).then_some(()));
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_damaged_or_missing_part_fails_visibly_and_is_never_ready() {
    let (source, server) = (Cluster::prepare("damage", "cache"), S3::private());
    let s3 = server.offer_to(&source);
    source.create(with_password(&source, json!({"shards": 2, "replicasPerShard": 0, "tls": {}})));
    source.start_workload(2000).stop();
    let backups = ["damaged", "partial"].map(|name| ask_for_backup(&source, name, &s3).map(|_| name).unwrap());
    let [damaged, partial] = backups.map(|name| server.files(&completed(&source, name)).join("shard-1.rdb"));
    let intact = fs::read(&damaged).unwrap();
    let mut bytes = intact.clone();
    bytes[intact.len() / 2] ^= 1;
    fs::write(&damaged, bytes).unwrap();
    fs::remove_file(partial).unwrap();

    let spec = |name| json!({"shards": 1, "replicasPerShard": 0, "tls": {}, "bootstrap": {"backup": name}});
    let [first, second] = backups.map(|name| sibling(&source, "damage", &format!("from-{name}"), spec(name)));
    assert_fails(&first, "shard-1.rdb: it is damaged");
    assert_fails(&second, "shard-1.rdb is missing");
    assert!(second.edit(json!({"bootstrap": null})).unwrap_err().contains("cannot be added or removed"));

    fs::write(&damaged, intact).unwrap();
    first.edit(json!({"config": {"maxmemory": "1", "maxmemory-policy": "allkeys-lru"}})).unwrap();
    first.status_when(|status| status["restore"]["failures"] == 2);
    assert_fails(&first, "memory");
    first.edit(json!({"config": {"maxmemory": "100mb"}})).unwrap();
    let status = first.status_when(|status| status["phase"] == "Ready");
    assert!(status["restore"]["keys"].as_u64() >= Some(2000), "{status}");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_backup_says_what_is_wrong_with_its_secret_and_volumes_that_have_served_are_not_restored_over() {
    let (cluster, server) = (Cluster::prepare("served", "cache"), S3::private());
    let spec = with_password(&cluster, json!({"shards": 1, "replicasPerShard": 0, "storage": {"size": "1Gi"}}));
    cluster.create(spec.clone());
    samples::ask(&cluster, "SET key old");
    let (mut untrusted, mut wrong) = (server.credentials(), server.credentials());
    untrusted.as_object_mut().unwrap().remove("ca.crt");
    wrong["AWS_SECRET_ACCESS_KEY"] = json!("another-key");
    for (name, data, complaint) in [
        ("absent", None, "Secret absent does not exist"),
        ("empty", Some(json!({"ca.crt": wrong["ca.crt"]})), "needs the key `AWS_ACCESS_KEY_ID`"),
        ("untrusted", Some(untrusted), "UnknownIssuer"),
        ("wrong", Some(wrong.clone()), "denies access"),
    ] {
        let mut s3 = server.offer_to(&cluster);
        s3["secretName"] = json!(name);
        data.into_iter().for_each(|data| put_secret(&cluster, name, data));
        ask_for_backup(&cluster, name, &s3).unwrap();
        println!("{}", backup_when(&cluster, name, |status| says(status, complaint))["message"]);
    }
    cluster.kubectl("delete rdb absent empty untrusted");
    put_secret(&cluster, "wrong", server.credentials());
    completed(&cluster, "wrong");
    let log = run(&format!("kubectl -n slotwise-system logs {}", leader()));
    assert!(!(log + &cluster.kubectl("get rdb,events -o yaml")).contains(SECRET_KEY));

    samples::ask(&cluster, "SET key new");
    cluster.kubectl("delete rdc/cache --cascade=foreground");
    until("its pod to go", || cluster.pods("metadata.name").is_empty().then_some(()));
    cluster.kubectl("delete events --all");
    let mut spec = spec;
    spec["bootstrap"] = json!({"backup": "wrong"});
    cluster.apply(&resource("cache", spec)).unwrap();
    assert_fails(&cluster, "holds data already");
    assert_eq!(cluster.redis(&cluster.status_when(|_| true)["nodes"][0], "GET key"), "new");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn transfers_outlast_a_reshard_a_lost_node_and_a_killed_operator() {
    const KEYS: usize = 40_000;
    let (source, server) = (Cluster::prepare_alone("midway", "cache"), S3::public());
    let s3 = server.offer_to(&source);
    source.create(with_password(&source, json!({"shards": 2})));
    source.start_workload(KEYS).stop();

    server.allow(Some(100_000));
    ask_for_backup(&source, "held", &s3).unwrap();
    server.wait_until_holding();
    kill_the_operator();
    server.cut();
    server.allow(Some(100_000));
    server.wait_until_holding();
    let primary = primaries(&source.nodes())[0].clone();
    source.edit(json!({"shards": 3})).unwrap();
    source.kubectl(&format!("delete pod/{} --wait=false", primary["name"].as_str().unwrap()));
    let status = source.status_when(|status| {
        let replaced = status["nodes"].as_array().unwrap().iter().all(|node| node["id"] != primary["id"]);
        replaced && says(status, "Waiting for backup held to end")
    });
    assert_eq!((&status["shards"], &status["reshard"]["slotsMoved"]), (&json!(2), &json!(0)));
    server.allow(None);
    let backup = completed(&source, "held");
    assert_eq!(backup["shards"], 2, "{backup}");
    source.nodes_when(|nodes| primaries(nodes).len() == 3);
    source.kubectl("delete rdc/cache");

    // The parts are read twice, so this holds a restore in its last part.
    let most = backup["sizeBytes"].as_u64().unwrap() as usize * 19 / 10;
    server.allow(Some(most));
    let spec = json!({"shards": 2, "replicasPerShard": 0, "bootstrap": {"backup": "held"}});
    let copy = sibling(&source, "midway", "copy", spec);
    server.wait_until_holding();
    assert_closed(&copy, &copy.status_when(|status| status["phase"] == "Restoring" && says(status, "Loading")));
    kill_the_operator();
    server.cut();
    server.allow(Some(most));
    server.wait_until_holding();
    let filled = copy.status_when(|status| says(status, "Loading shard-1"))["nodes"][0].clone();
    assert_ne!(copy.redis(&filled, "DBSIZE"), "0");
    copy.kubectl("delete pod/copy-0-0 --force");
    let status = copy.status_when(|status| status["lastDataLoss"].is_object() && status["phase"] == "Restoring");
    assert_closed(&copy, &status);
    server.allow(None);
    let status = wait_restored(&copy);
    println!("{}", copy.kubectl("events --for rdc/copy"));
    assert!(status["restore"]["failures"].as_u64() > Some(0), "{status}");
    samples::assert_loaded(&copy, KEYS);
}
