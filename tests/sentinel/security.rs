//! Passwords, users and TLS, towards servers and among Sentinels.

use slotwise_tests::{Certificates, Program, eventually};

use crate::fixture::Plan;

/// What docs/sentinel.md says that a Sentinel needs.
const RIGHTS: &str = "&__sentinel__:hello +ping +info +publish +subscribe +multi +exec +slaveof +failover \
                      +client|setname +client|kill +config|rewrite +script|kill";

#[test]
fn a_failover_works_with_tls_passwords_and_the_least_rights() {
    let (certificates, user) = (Certificates::default(), format!("user watcher on >#secret {RIGHTS}"));
    let plan = Plan {
        sentinels: &[Program::Slotwise, Program::Slotwise, Program::Redis],
        server_lines: &user,
        sentinel_lines: "sentinel auth-user mymaster watcher\nsentinel auth-pass mymaster #secret",
        password: Some("pass word"),
        certificates: Some(&certificates),
        ..Plan::default()
    };
    let mut group = plan.start();
    assert_eq!(group.sentinels[0].ask("SENTINEL MASTERS"), "NOAUTH Authentication required.");
    group.tell_sentinels("SENTINEL SET mymaster quorum 3");
    group.survive_losing_the_primary();
    assert!(!group.sentinels[0].log().contains("secret"));
}

#[test]
fn a_wrong_password_is_logged_and_can_be_corrected() {
    let sentinel_lines = "sentinel auth-pass mymaster right";
    let group =
        Plan { sentinels: &[Program::Slotwise], sentinel_lines, password: Some("right"), ..Plan::default() }.start();
    group.tell_sentinels("SENTINEL SET mymaster auth-pass mistaken");
    eventually("it says why", || group.sentinels[0].log().contains("refuses our password (WRONGPASS)"));
    eventually("it shows it", || group.ask(&group.sentinels[0], "SENTINEL MASTER mymaster").contains("disconnected"));
    assert!(!group.sentinels[0].log().contains("mistaken"));
    group.tell_sentinels("SENTINEL SET mymaster auth-pass right");
    assert_eq!(group.settle(), 0);
}
