use serde_json::{Value, json};

use super::{ask_for_backup, completed, samples, with_password};
use crate::harness::{Cluster, operator_metric, says, until};
use crate::s3::{S3, put_secret};

/// The schedule's completed backups, oldest first.
fn scheduled(cluster: &Cluster) -> Vec<String> {
    let names = "jsonpath={.items[?(@.status.phase==\"Completed\")].metadata.name}";
    let names = cluster.kubectl(&format!("get rdb -l slotwise.dev/scheduled-by -o {names}"));
    names.split_whitespace().map(str::to_owned).collect()
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn a_schedule_keeps_its_newest_backups_and_deletes_no_others() {
    let (cluster, server) = (Cluster::prepare("schedule", "cache"), S3::public());
    let s3 = server.offer_to(&cluster);
    cluster.create(with_password(&cluster, json!({"shards": 1, "replicasPerShard": 0, "backup": {"s3": s3}})));
    samples::ask(&cluster, "SET key value");
    ask_for_backup(&cluster, "by-hand", &Value::Null).unwrap();
    let by_hand = server.files(&completed(&cluster, "by-hand"));

    assert!(cluster.edit(json!({"backup": {"schedule": "nightly"}})).unwrap_err().contains("spec.backup.schedule"));
    assert!(cluster.edit(json!({"backup": {"keep": 0}})).unwrap_err().contains("spec.backup.keep"));
    cluster.edit(json!({"backup": {"schedule": "0 25 * * *"}})).unwrap();
    cluster.status_when(|status| status["phase"] == "Blocked" && says(status, "spec.backup.schedule"));
    cluster.edit(json!({"backup": {"schedule": "*/3 * * * * *"}})).unwrap();
    let first = until("four backups", || Some(scheduled(&cluster)).filter(|names| names.len() >= 4));
    let [pinned, oldest] = [0, 1].map(|at| server.files(&completed(&cluster, &first[at])));
    cluster.kubectl(&format!("label rdb/{} slotwise.dev/scheduled-by-", first[0]));
    std::fs::write(oldest.join("notes.txt"), "mine").unwrap();

    // From here on no backup succeeds, and none can be deleted.
    put_secret(&cluster, "s3", json!({"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": "another-key"}));
    let failing = || cluster.kubectl("get rdb -o jsonpath={.items[?(@.status.failures>0)].metadata.name}");
    until("a backup to fail", || (!failing().is_empty()).then_some(()));
    let due = format!("cluster_backup_due_timestamp_seconds{{namespace=\"{}\"", cluster.namespace);
    until("a backup to be owed", || (operator_metric(&due) > 1e9).then_some(()));
    let all = scheduled(&cluster);
    cluster.edit(json!({"backup": {"keep": 2}})).unwrap();
    until("retention", || (scheduled(&cluster) == all[all.len() - 2..]).then_some(()));
    assert!(oldest.join("manifest.json").exists());

    cluster.edit(json!({"backup": {"schedule": null}})).unwrap();
    server.offer_to(&cluster);
    until("only two to be left", || {
        let phases = cluster.kubectl("get rdb -l slotwise.dev/scheduled-by -o jsonpath={.items[*].status.phase}");
        (phases == "Completed Completed").then_some(())
    });
    let left: Vec<_> = std::fs::read_dir(&oldest).unwrap().map(|file| file.unwrap().file_name()).collect();
    assert_eq!(left, ["notes.txt"]);
    let kept: Vec<_> = scheduled(&cluster).iter().map(|name| server.files(&completed(&cluster, name))).collect();

    cluster.kubectl("delete rdc/cache --cascade=foreground");
    println!("{}", cluster.kubectl("get rdb -o wide"));
    assert_eq!(cluster.kubectl("get rdb -o name").lines().count(), 4);
    assert!(kept.iter().chain([&by_hand, &pinned]).all(|files| files.join("manifest.json").exists()));
}
