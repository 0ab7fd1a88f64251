//! Real job queues on the Service `<name>-proxy`, with `crossSlot`. They run beside the suite, so it needs the testbed.
//!
//! To a producer, a line is how many jobs to add, and its answer is how many have been finished so far.

use serde_json::json;
use slotwise_tests::{Client, ClientProgram, PATIENCE};

use crate::harness::{Cluster, until};

fn connect(address: &str, password: &str) -> Client {
    let connection = redis::Client::open(format!("redis://{address}")).unwrap().get_connection().unwrap();
    connection.set_read_timeout(Some(PATIENCE)).unwrap();
    let mut client = Client(connection);
    assert_eq!(client.call(("AUTH", password)), "OK");
    client
}

fn finishes_every_job_through_switchovers(queue: &str) {
    let cluster = Cluster::prepare(queue, "jobs");
    cluster.create(json!({"shards": 1, "crossSlot": true}));
    let service = format!("jobs-proxy.{}.svc.cluster.local", cluster.namespace);
    let password = cluster.kubectl("get secret/jobs-auth -o go-template={{.data.password|base64decode}}");
    let mut nodes: Vec<_> =
        cluster.nodes().iter().map(|it| connect(it["address"].as_str().unwrap(), &password)).collect();
    let start = |mode| ClientProgram::start_queue(queue, mode, (&service, 6379), &password);
    let (_workers, mut producer) = ([start("worker"), start("worker")], start("producer"));

    let mut added = 0;
    for _ in 0..2 {
        let successor =
            until("a replica in sync", || nodes.iter_mut().position(|it| it.info("master_link_status") == "up"));
        let finished = producer.ask("200").unwrap();
        added += 200;
        until("the workers to be at it", || (producer.ask("0").unwrap() > finished).then_some(()));
        nodes[successor].ok("CLUSTER FAILOVER");
        // The producer goes on too, and adds its last jobs on the new primary.
        until("the switchover", || {
            let leads = nodes[successor].info("role") == "master";
            producer.ask("10").unwrap();
            added += 10;
            leads.then_some(())
        });
        until("all jobs to be finished", || (producer.ask("0").unwrap() == added).then_some(()));
    }
    let mut client = connect(&format!("{service}:6379"), &password);
    client.ok("SELECT 2");
    assert_eq!(client.ask("GET runs"), added.to_string(), "each job runs once");
    println!("{queue}: {added} jobs");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn rq_finishes_every_job_through_switchovers() {
    finishes_every_job_through_switchovers("rq");
}

#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn bullmq_finishes_every_job_through_switchovers() {
    finishes_every_job_through_switchovers("bullmq");
}
