//! Config lines and answers, good and bad.

use slotwise_sentinel::wire::{Answer, Hello, Malformed, Report};
use slotwise_sentinel::{Config, ConfigError, Line};

const ID: &str = "0123456789012345678901234567890123456789";

fn read(text: &str) -> Result<Config, ConfigError> {
    let words = text.split(';').map(|line| line.split(' ').map(str::as_bytes).collect());
    Config::read(&words.map(|words| Line { words, source: "file" }).collect::<Vec<_>>())
}

#[test]
fn every_line_survives_a_rewrite() {
    let text = format!(
        "myid {ID};current-epoch 9;resolve-hostnames yes;announce-hostnames yes;announce-ip ::1;announce-port 7;\
         sentinel-user u;sentinel-pass p;deny-scripts-reconfig no;monitor a a.test 1 2;down-after-milliseconds a 3;\
         failover-timeout a 4;parallel-syncs a 5;master-reboot-down-after-period a 6;auth-user a v;auth-pass a q;\
         notification-script a /n;client-reconfig-script a /c;rename-command a config x;config-epoch a 7;\
         leader-epoch a 8;known-replica a b.test 2;known-sentinel a c.test 3 {ID}"
    );
    let lines: Vec<Vec<u8>> = read(&text).unwrap().lines().iter().map(|words| words.join(&b' ')).collect();
    assert_eq!(String::from_utf8(lines.join(&b';')).unwrap(), text);
    assert_eq!(read(&text.rsplit(';').collect::<Vec<_>>().join(";")), read(&text));
}

#[test]
fn a_bad_line_is_named_with_its_cause() {
    for (line, cause) in [
        ("monitor a ::1 2 2", "'sentinel monitor': Duplicate master name."),
        ("monitor b,c ::1 2 2", "'sentinel monitor': Invalid master name: it must be one word with no comma"),
        ("monitor b ::1 65536 2", "'sentinel monitor': Invalid port number."),
        ("monitor b ::1 2 0", "'sentinel monitor': Quorum must be 1 or greater."),
        ("monitor b", "'sentinel monitor': takes a name, a host, a port and a quorum"),
        ("failover-timeout a -1", "'sentinel failover-timeout': expected a positive number of milliseconds"),
        ("auth-pass b secret", "'sentinel auth-pass': expected the name of a 'sentinel monitor' line"),
        ("auth-pass a two words", "'sentinel auth-pass': unknown option, or wrong number of values"),
    ] {
        assert_eq!(read(&format!("monitor a ::1 1 1;{line}")), Err(ConfigError { index: 1, cause: cause.into() }));
    }
}

#[test]
fn an_answer_is_taken_only_whole_and_within_bounds() {
    let whole = b"*3\r\n:1\r\n$3\r\na\r\n\r\n*-1\r\n";
    (0..whole.len()).for_each(|length| assert_eq!(Answer::take(&mut &whole[..length]), Ok(None)));
    let parts = vec![Answer::Integer(1), Answer::Text("a\r\n".into()), Answer::Nil];
    assert_eq!(Answer::take(&mut &whole[..]), Ok(Some(Answer::List(parts))));
    for bad in ["*1\r\n".repeat(100), "$99999999999\r\n".into(), "+".repeat(2 << 20), "HTTP/1.1 400\r\n".into()] {
        assert_eq!(Answer::take(&mut bad.as_bytes()), Err(Malformed));
    }
}

#[test]
fn a_damaged_hello_or_report_is_passed_over() {
    let text = format!("::1,26379,{ID},3,main,a.test,6379,2");
    assert_eq!(Hello::parse(text.as_bytes()).unwrap().to_string(), text);
    for (good, bad) in [(",2", ",-2"), (",3,", ",9223372036854775808,"), ("a.test", "a b"), (ID, "x"), ("main", "a,b")]
    {
        assert_eq!(Hello::parse(text.replace(good, bad).as_bytes()), None, "{bad}");
    }
    assert_eq!(Report::parse("redis_mode:sentinel\r\n"), None);
    let report = Report::parse("role:master\r\nslave0:ip=a b,port=1\r\nslave1:ip=::1,port=0\r\nslave2:ip=c,port=3\r\n");
    assert_eq!(report.unwrap().replicas.iter().map(ToString::to_string).collect::<Vec<_>>(), ["c:3"]);
}
