//! Rules against the real command table.

use slotwise_config::Settings;

use super::demand::{Demand, Reason};
use super::rules::{Rules, hash_password};
use super::syntax::{self, Vocabulary};
use super::{Access, User, file};
use crate::dispatch::CommandTable;

fn vocabulary() -> Vocabulary<'static> {
    Vocabulary { commands: Box::leak(Box::new(CommandTable::new(crate::commands::FAMILIES))), grants_channels: false }
}

fn rules(text: &str, vocabulary: Vocabulary<'_>) -> Rules {
    let mut rules = Rules::new(vocabulary);
    rules.apply_all(&syntax::words(text.as_bytes()), vocabulary).unwrap();
    rules
}

#[test]
fn requests_are_judged_by_one_whole_selector() {
    let vocabulary = vocabulary();
    for (text, request, expected) in [
        ("+@all -@string ~*", "get a", Some((Reason::Command, 0))),
        ("+acl -acl|list", "acl whoami", None),
        ("+acl -acl|list", "acl list", Some((Reason::Command, 0))),
        ("+select|1", "select 1", None),
        ("+select|1 -select", "select 1", Some((Reason::Command, 0))),
        ("+@all %R~a*", "get ab", None),
        ("+@all %R~a*", "del ab", Some((Reason::Key, 1))),
        ("+@all %W~a*", "exists ab", None),
        ("+mget ~a (+mget ~b)", "mget a b", Some((Reason::Key, 2))),
        ("+@all &a*", "subscribe ab b", Some((Reason::Channel, 2))),
        ("+@all &a*", "psubscribe a* ab*", Some((Reason::Channel, 2))),
        ("+@all ~* db=1", "select 1", None),
        ("+@all ~* db=1", "move a 1", Some((Reason::Database, 0))),
        ("+@all ~* db=0", "copy a b db 0 db 1", Some((Reason::Database, 6))),
        ("+@all ~* db=0", "flushall", Some((Reason::Database, 0))),
    ] {
        let args = syntax::words(request.as_bytes());
        let demand =
            Demand { spec: vocabulary.commands.resolve(&args).unwrap(), args: &args, db: 0, database_count: 16 };
        let denial = rules(text, vocabulary).denial(&demand);
        assert_eq!(denial.map(|denial| (denial.reason, denial.index)), expected, "{text}: {request}");
    }
}

#[test]
fn a_listed_user_reads_back_the_same() {
    let vocabulary = vocabulary();
    for (text, listed) in [
        ("", "off resetchannels -@all"),
        ("on nopass ~a %R~* %W~* &b allchannels allcommands", "on nopass ~* &* +@all"),
        ("+acl|list +GET -acl db=2,1", "off resetchannels db=1,2 -@all +get -acl"),
        ("( %w~a &b resetdbs +get )", "off resetchannels -@all (%W~a resetchannels &b resetdbs -@all +get)"),
    ] {
        let line = User::new("u".to_owned(), rules(text, vocabulary)).line();
        assert_eq!(String::from_utf8_lossy(&line), format!("user u {listed}"));
        let again = file::parse(&line, Vocabulary { grants_channels: true, ..vocabulary }).unwrap();
        assert_eq!(again["u"].words(), rules(text, vocabulary).words());
    }
}

#[test]
fn only_a_current_password_of_an_enabled_user_admits() {
    let vocabulary = vocabulary();
    let admits = |text: &str| rules(text, vocabulary).admits(&hash_password(b"abc"));
    assert!(admits("on >other >abc") && admits("on nopass"));
    assert!(admits("on #ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad"));
    assert!(!admits(">abc") && !admits("on >abc <abc") && !admits("on nopass >other"));
}

#[test]
fn a_bad_file_names_its_line_and_no_password() {
    let vocabulary = vocabulary();
    for (text, expected) in [
        ("# note\r\nuser a\r\n\r\nuser a", "4: Duplicate user 'a' found"),
        ("user a on hunter2", "1: Syntax error"),
        ("user a (+get", "1: Unmatched parenthesis in selector definition"),
        ("user a +gte", "1: Error in applying operation '+gte': Unknown command or category name in ACL"),
    ] {
        assert_eq!(file::parse(text.as_bytes(), vocabulary).err().as_deref(), Some(expected));
    }
}

#[test]
fn requirepass_is_the_default_users_password() {
    let (open, commands) = (Settings::default(), vocabulary().commands);
    let closed = open.with_changes(&[(b"requirepass".as_slice(), b"abc".as_slice())], false).unwrap();
    let access = Access::new(&open, commands).unwrap();
    assert!(access.is_open() && access.default_user().is_unrestricted());
    access.apply_settings(&open, &closed);
    assert!(!access.is_open() && access.default_user().rules().admits(&hash_password(b"abc")));
    assert_eq!(access.with_user_lines(&closed, commands).directives("user").count(), 0);
}
