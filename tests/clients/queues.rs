//! Job queues on the proxy port of one shard, with `proxy-cross-slot yes`.
//!
//! To a producer, a line is how many jobs to add, and its answer is how many have been finished so far.

use slotwise_tests::proxy::{Proxied, await_blocked};
use slotwise_tests::{ClientProgram, eventually, eventually_equal};

fn finishes_every_job_through_switchovers(queue: &str) {
    let cluster = Proxied::new(1, 1, "--proxy-cross-slot yes");
    let _workers = [0, 1].map(|node| ClientProgram::start(queue, "worker", [cluster.proxy_port(node)]));
    let mut producer = ClientProgram::start(queue, "producer", [cluster.proxy_port(0)]);
    await_blocked(&cluster[0], 2);
    cluster.switch_over(0, 1);
    for (round, (primary, replica)) in (0..).zip([(1, 0), (0, 1)]) {
        producer.ask("100").unwrap();
        eventually("the workers are at it", || producer.ask("0").unwrap() > round * 100);
        cluster.switch_over(primary, replica);
        eventually_equal("all jobs are finished", || producer.ask("0").unwrap(), (round + 1) * 100);
    }
    let mut client = cluster.proxy(0);
    client.ok("SELECT 2");
    assert_eq!(client.ask("GET runs"), "200", "each job runs once");
}

#[test]
#[ignore = "make clients"]
fn rq_finishes_every_job_through_switchovers() {
    finishes_every_job_through_switchovers("rq");
}

#[test]
#[ignore = "make clients"]
fn bullmq_finishes_every_job_through_switchovers() {
    finishes_every_job_through_switchovers("bullmq");
}

fn an_idle_worker_outlives_its_primary(queue: &str) {
    let mut cluster = Proxied::new(1, 2, "--proxy-cross-slot yes");
    let _worker = ClientProgram::start(queue, "worker", [cluster.proxy_port(1)]);
    await_blocked(&cluster[0], 1);
    cluster[0].kill();
    let mut producer = ClientProgram::start(queue, "producer", [cluster.proxy_port(2)]);
    producer.ask("3").unwrap();
    eventually_equal("the jobs are finished", || producer.ask("0").unwrap(), 3);
}

#[test]
#[ignore = "make clients"]
fn an_idle_rq_worker_outlives_its_primary() {
    an_idle_worker_outlives_its_primary("rq");
}

#[test]
#[ignore = "make clients"]
fn an_idle_celery_worker_outlives_its_primary() {
    an_idle_worker_outlives_its_primary("celery");
}
