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
fn a_primary_that_cannot_hand_over_is_replaced_by_force_unless_a_handover_was_asked_for() {
    let plan =
        Plan { sentinels: &[Program::Slotwise], server_lines: "rename-command failover \"\"", ..Plan::default() };
    let group = plan.start();
    request(&group, "COORDINATED");
    eventually("it is given up", || group.sentinels[0].log().contains("-failover-abort-master-refused"));
    assert_eq!(group.settle(), 0);
    request(&group, "");
    assert_ne!(group.settle(), 0);
}

#[test]
fn the_rights_that_the_sentinel_of_redis_needs_are_enough() {
    for servers in [Program::Slotwise, Program::Redis8] {
        let server_lines = "user watcher on >word &* +multi +slaveof +ping +exec +subscribe +config|rewrite +role \
                            +publish +info +client|setname +client|kill +script|kill";
        let sentinel_lines = "sentinel auth-user mymaster watcher\nsentinel auth-pass mymaster word";
        let group = Plan { servers, sentinels: &[Program::Slotwise], server_lines, sentinel_lines, ..Plan::default() };
        let group = group.start();
        request(&group, "");
        assert_ne!(group.settle(), 0);
        assert!(group.sentinels[0].log().contains("let Sentinel's user run FAILOVER"));
    }
}

#[test]
fn a_primary_that_lacks_the_replicas_password_is_replaced() {
    for servers in [Program::Slotwise, Program::Redis8] {
        let sentinel_lines = "sentinel auth-pass mymaster word";
        let plan = Plan {
            servers,
            sentinels: &[Program::Slotwise],
            sentinel_lines,
            password: Some("word"),
            ..Plan::default()
        };
        let group = plan.start();
        let mut primary = group.connect(&group.servers[0]).unwrap();
        assert_eq!(primary.call(("CONFIG", "SET", "masterauth", "")), "OK");
        let sentinel = &group.sentinels[0];
        eventually_equal("the failover starts", || group.ask(sentinel, "SENTINEL FAILOVER mymaster"), "OK");
        eventually("another leads", || sentinel.log().contains("+switch-master"));
        assert!(sentinel.log().contains("give the primary the masterauth"));
    }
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
