//! Settings as users give them: in files, on the command line and through `CONFIG`.

use std::ffi::OsString;
use std::fs;
use std::path::Path;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use slotwise_config::{Invocation, Loaded, Settings, from_command_line, manual, rewritten};

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../..");

fn start(args: &[&str]) -> Result<Loaded, String> {
    match from_command_line(args.iter().map(OsString::from)).map_err(|error| error.to_string())? {
        Invocation::Serve(loaded) => Ok(*loaded),
        other => Err(format!("{other:?}")),
    }
}

fn load(contents: impl AsRef<[u8]>) -> Result<Loaded, String> {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("a.part"), "port 1\nsave 5 5\ntimeout 9\n").unwrap();
    fs::write(folder.path().join("b.part"), "port 2\n").unwrap();
    let path = folder.path().join("node.conf");
    fs::write(&path, contents).unwrap();
    start(&[path.to_str().unwrap()])
}

fn get(settings: &Settings, name: &str) -> String {
    String::from_utf8(settings.matching(|known| known == name).remove(0).1).unwrap()
}

fn set(settings: &Settings, name: &str, value: &str) -> Result<Settings, String> {
    settings.with_changes(&[(name.as_bytes(), value.as_bytes())], false).map_err(|error| error.to_string())
}

#[test]
fn lines_give_their_values() {
    for (text, name, value) in [
        ("MaxMemory 2GB # note", "maxmemory", "2147483648"),
        ("\u{feff}maxmemory 2m\r\n", "maxmemory", "2000000"),
        ("requirepass #x # it's", "requirepass", "#x"),
        (r#"requirepass "a\x41\n b""#, "requirepass", "aA\n b"),
        (r"primaryauth 'a\'\n'", "masterauth", r"a'\n"),
        ("slaveof host 1", "replicaof", "host 1"),
        ("unixsocketperm 770", "unixsocketperm", "770"),
        ("shutdown-on-sigterm Force nosave", "shutdown-on-sigterm", "nosave force"),
        ("gopher-enabled yes\ngopher-enabled no", "gopher-enabled", "no"),
        ("save 1 2\nsave 3 4", "save", "1 2 3 4"),
        ("save 1 2\nsave \"\"", "save", ""),
        ("include a.part", "port", "1"),
        ("include *.part\ninclude *.absent", "port", "2"),
    ] {
        assert_eq!(get(&load(text).unwrap().settings, name), value, "{text}");
    }
    assert_eq!(load("hz 1\nHZ 2\nappendonly no").unwrap().ignored, ["hz"]);
}

#[test]
fn other_encodings_load() {
    let units = || "\u{feff}port 7\r\n".encode_utf16();
    assert_eq!(load(units().flat_map(u16::to_le_bytes).collect::<Vec<u8>>()).unwrap().settings.port, 7);
    assert_eq!(load(units().flat_map(u16::to_be_bytes).collect::<Vec<u8>>()).unwrap().settings.port, 7);
    assert_eq!(load(b"# \xb8\xc4\nport 7 #\xff").unwrap().settings.port, 7);
    assert_eq!(load("# first\rport 7\r").unwrap().settings.port, 7);
}

#[test]
fn errors_name_the_cause_and_no_password() {
    for (text, cause) in [
        ("\nprot 1", "node.conf:2: unknown setting 'prot'; the nearest valid name is 'port'"),
        ("port 65536", "between 0 and 65535"),
        ("dbfilename a/b", "dbfilename can't be a path, just a filename"),
        ("appendfilename ../b", "appendfilename can't be a path, just a filename"),
        ("appenddirname /a", "appenddirname can't be a path, just a dirname"),
        ("appenddirname \"\"", "appenddirname can't be empty"),
        ("maxmemory 99999999999999gb", "memory value"),
        ("requirepass \"hunter2", "unbalanced quotes"),
        ("requirepass hunter2 more", "takes one value"),
        ("requirepass=hunter2", "only a space"),
        ("user", "a name is missing"),
        ("rename-command hunter2", "takes a command and its new name"),
        ("shutdown-on-sigint save nosave", "can't be used simultaneously"),
        ("gopher-enabled yes\nport 1", "node.conf:1: 'gopher-enabled': This network option is not implemented"),
        ("include node.conf", "includes itself"),
        ("include absent.conf", "cannot read"),
    ] {
        let error = load(text).unwrap_err();
        assert!(error.contains(cause) && !error.contains("hunter2"), "{error}");
    }
}

#[test]
fn the_command_line_is_that_of_redis() {
    let settings = start(&["--save", "--port 7", "--requirepass", "--x", "--bind", "a", "-::1"]).unwrap().settings;
    assert_eq!(["save", "port", "requirepass", "bind"].map(|name| get(&settings, name)), ["", "7", "--x", "a -::1"]);
    assert_eq!(start(&["-v"]).unwrap_err(), "Version");
    assert_eq!(start(&["--help"]).unwrap_err(), "Help");
}

#[test]
fn a_password_from_a_file_stays_there() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let args = ["--requirepass-file", file.path().to_str().unwrap()];
    assert!(start(&args).unwrap_err().contains("is empty"));
    fs::write(file.path(), "hunter2\n").unwrap();
    let settings = start(&args).unwrap().settings;
    assert_eq!(settings.requirepass, b"hunter2");
    assert!(!format!("{settings:?}").contains("hunter2"));
    assert!(!String::from_utf8(rewritten(&settings, b"")).unwrap().contains("hunter2"));
}

#[test]
fn config_set_refuses_as_redis_does() {
    for (name, value, reply) in [
        ("a\nb", "1", "Unknown option or number of arguments for CONFIG SET - 'a b'"),
        (
            "daemonize",
            "yes",
            "CONFIG SET failed (possibly related to argument 'daemonize') - can't set immutable config",
        ),
        ("dir", "/", "can't set protected config"),
        ("save", "1", "Invalid save parameters"),
        ("gopher-enabled", "yes", "only \"no\" is accepted"),
    ] {
        assert!(set(&Settings::default(), name, value).unwrap_err().ends_with(reply), "{name}");
    }
}

#[test]
fn a_rewrite_keeps_comments_and_order() {
    let old = "# top\ntimeout 1 # why\n\nhz 5\ntimeout 2\n";
    let settings = set(&load(old).unwrap().settings, "timeout", "3").unwrap();
    let new = rewritten(&settings, old.as_bytes());
    assert!(new.starts_with(b"# top\ntimeout 3 # why\n\nhz 5\n# Generated"));
    assert_eq!(rewritten(&settings, &new), new);
}

#[test]
fn user_lines_keep_their_hashes_through_a_rewrite() {
    let users = |settings: &Settings| -> Vec<Vec<u8>> {
        settings.directives("user").map(|user| user.words.join(&b' ')).collect()
    };
    let old = "user a on #0f -get # why\nrename-command keys \"\"\n";
    let settings = load(old).unwrap().settings;
    assert_eq!(users(&settings), [b"a on #0f -get".to_vec()]);
    let changed = settings.with_users(vec![vec![b"b".to_vec(), b"#1e".to_vec(), b"(~\"x +get)".to_vec()]]);
    let new = rewritten(&changed, old.as_bytes());
    assert!(new.starts_with(b"# why\nrename-command keys \"\"\n"));
    assert_eq!(users(&load(&new).unwrap().settings), users(&changed));
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 64, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..ProptestConfig::default() })]

    #[test]
    fn a_rewrite_reads_back(password in any::<Vec<u8>>(), text in "[ -~\n]{0,20}", seconds in 0..3u8, includes in any::<bool>()) {
        let old = if includes { "requirepass a # b\nsave 1 1\ninclude a.part" } else { "requirepass a # b" };
        let mut settings = load(old).unwrap().settings;
        settings.requirepass = password;
        for name in ["tls-ciphers", "oom-score-adj-values"] {
            settings = set(&settings, name, &text).unwrap();
        }
        settings = set(&settings, "timeout", &seconds.to_string()).unwrap();
        let again = load(rewritten(&settings, old.as_bytes())).unwrap().settings;
        prop_assert_eq!(again.matching(|_| true), settings.matching(|_| true));
    }
}

#[test]
fn the_manual_matches_the_table() {
    let folder = Path::new(ROOT).join("docs");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        fs::create_dir_all(&folder).unwrap();
        fs::write(folder.join("settings.md"), manual()).unwrap();
    }
    let page = fs::read_to_string(folder.join("settings.md")).unwrap_or_default();
    assert!(page == manual(), "docs/settings.md is stale: run UPDATE_DOCS=1 cargo test -p slotwise-config");
}
