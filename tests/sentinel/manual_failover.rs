//! `SENTINEL FAILOVER`.

use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};

use slotwise_tests::{Program, eventually, eventually_equal};

use crate::fixture::{Group, Plan};

#[derive(Default)]
struct Counter {
    acknowledged: AtomicU64,
    is_stopped: AtomicBool,
}

impl Counter {
    /// As a Sentinel client does: it stays with a server until that fails it, and then asks again.
    fn increment(&self, group: &Group) {
        while !self.is_stopped.load(SeqCst) {
            let address = group.sentinels[1].ask("SENTINEL GET-MASTER-ADDR-BY-NAME mymaster");
            let server = group.servers.iter().find(|server| address.ends_with(&format!(" {}]", server.port())));
            let Some(mut client) = server.and_then(|server| group.connect(server)) else { continue };
            while let (Ok(value), false) = (client.ask("INCR counter").parse(), self.is_stopped.load(SeqCst)) {
                let before = self.acknowledged.swap(value, SeqCst);
                assert!(before < value, "the counter went back from {before} to {value}");
            }
        }
    }
}

/// Ends the writer even if the test fails.
struct Stop<'a>(&'a Counter);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.is_stopped.store(true, SeqCst);
    }
}

fn request(group: &Group, option: &str) {
    let line = format!("SENTINEL FAILOVER mymaster {option}");
    eventually_equal("the failover starts", || group.sentinels[0].ask(line.trim_end()), "OK");
}

/// On a slow machine a replica may not catch up in time, and then nothing changes.
fn move_primary(group: &Group, option: &str) {
    let old = group.settle();
    eventually("the primary has moved", || {
        request(group, option);
        group.settle() != old
    });
}

fn counter_never_goes_back(servers: Program) {
    let (group, counter) = (Plan { servers, ..Plan::default() }.start(), Counter::default());
    std::thread::scope(|scope| {
        let (writer, _stop) = (scope.spawn(|| counter.increment(&group)), Stop(&counter));
        let await_writes = || {
            let wanted = counter.acknowledged.load(SeqCst) + 100;
            eventually("writes go on", || counter.acknowledged.load(SeqCst) >= wanted || writer.is_finished());
        };
        for option in ["", "COORDINATED", ""] {
            await_writes();
            move_primary(&group, option);
        }
        await_writes();
    });
}

#[test]
fn a_counter_on_our_servers_never_goes_back() {
    counter_never_goes_back(Program::Slotwise);
}

#[test]
fn a_counter_on_redis_never_goes_back() {
    counter_never_goes_back(Program::Redis);
}

#[test]
fn a_primary_that_refuses_to_hand_over_is_replaced_only_by_force() {
    let plan =
        Plan { sentinels: &[Program::Slotwise], server_lines: "rename-command failover \"\"", ..Plan::default() };
    let group = plan.start();
    request(&group, "");
    eventually("it is given up", || group.sentinels[0].log().contains("-failover-abort-master-refused"));
    assert_eq!(group.settle(), 0);
    request(&group, "FORCE");
    assert_ne!(group.settle(), 0);
}

#[test]
fn a_primary_that_is_stuck_in_a_hand_over_is_replaced_and_freed() {
    let mut group = Plan { sentinels: &[Program::Slotwise], ..Plan::default() }.start();
    group.tell_sentinels("SENTINEL DEBUG min-link-reconnect-period 1000");
    group.servers[1].signal("STOP");
    let mut primary = group.servers[0].connect();
    primary.ok("SET unconfirmed yes");
    primary.ok(&format!("FAILOVER TO 127.0.0.1 {} TIMEOUT 10 FORCE", group.servers[1].port()));
    eventually_equal("it is stuck", || primary.info("master_failover_state"), "failover-in-progress");
    assert_eq!(group.kill_server(1), 2);
    assert_eq!(group.servers[0].connect().info("master_failover_state"), "no-failover");
}
