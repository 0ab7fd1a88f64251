//! Files that a crash has cut short, and files and payloads that are wrong.

use std::fs;
use std::path::Path;

use slotwise_tests::{Program, Server, encode};

use crate::files::{aof_file, aof_files, rewrite, stop};

fn stopped_node() -> Server {
    let mut node = Server::node("--appendonly yes");
    node.connect().ok("SET based 1");
    rewrite(&node);
    node.connect().ok("SET appended 1");
    stop(&mut node);
    node
}

#[track_caller]
fn assert_refused(node: &mut Server, path: &Path, contents: &[u8], cause: &str) {
    let (original, files) = (fs::read(path).unwrap(), aof_files(node));
    fs::write(path, contents).unwrap();
    node.spawn();
    assert!(!node.wait_for_exit().success());
    let (log, name) = (node.log(), path.file_name().unwrap().to_str().unwrap());
    let last = log.lines().last().unwrap();
    assert!(
        last.contains(name) && (last.contains("at offset ") || last.contains("at byte ")) && last.contains(cause),
        "{last}"
    );
    assert!(fs::read(path).unwrap() == contents && aof_files(node) == files, "the files have changed");
    fs::write(path, original).unwrap();
}

#[test]
fn a_torn_tail_is_cut_off_with_a_warning() {
    let command = encode(&["SET torn 1"]);
    for tail in [&command[..command.len() - 1], &encode(&["MULTI", "SET torn 1"]), &[0; 5000]] {
        let mut node = stopped_node();
        let path = aof_file(&node, "2.incr.aof");
        let whole = fs::read(&path).unwrap();
        node.arguments.extend(["--aof-load-truncated".into(), "no".into()]);
        assert_refused(&mut node, &path, &[&whole[..], tail].concat(), "aof-load-truncated is no");
        node.arguments.truncate(2);
        fs::write(&path, [&whole[..], tail].concat()).unwrap();
        node.restart();
        assert!(node.log().contains(&format!("cutting off {} bytes at offset {}", tail.len(), whole.len())));
        node.connect().ok("SET later 1");
        node.restart();
        assert_eq!(node.ask("MGET based appended torn later"), "[1, 1, (nil), 1]");
    }
}

#[test]
fn damaged_commands_stop_the_start() {
    let mut node = stopped_node();
    let path = aof_file(&node, "2.incr.aof");
    let whole = fs::read(&path).unwrap();
    for (damage, cause) in [
        (b"junk".to_vec(), "Bad file format"),
        (b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4000000000\r\nv\r\n".to_vec(), "Bad file format"),
        (encode(&["JSON.SET k . 1"]), "Bad file format reading the append only file: unknown command 'JSON.SET'"),
        (encode(&["SELECT 99"]), "SELECT fails with -ERR DB index is out of range"),
        (encode(&["CONFIG SET maxmemory 1"]), "it holds the administrative command 'config|set'"),
    ] {
        let contents = [whole.clone(), damage, encode(&["SET later 1"])].concat();
        assert_refused(&mut node, &path, &contents, &format!("at offset {}: {cause}", whole.len()));
    }
    let misfit = [whole, encode(&["LPUSH based x"])].concat();
    node.arguments.extend(["--propagation-error-behavior".into(), "panic".into()]);
    assert_refused(&mut node, &path, &misfit, "WRONGTYPE");
}

#[test]
fn a_damaged_base_or_manifest_stops_the_start() {
    let mut node = stopped_node();
    let (base, manifest) = (aof_file(&node, "2.base.rdb"), aof_file(&node, "manifest"));
    let whole = fs::read(&base).unwrap();
    let mut flipped = whole.clone();
    flipped[whole.len() - 10] ^= 1;
    assert_refused(&mut node, &base, &flipped, "checksum");
    assert_refused(&mut node, &base, &whole[..whole.len() - 12], "ends too early");
    assert_refused(&mut node, &base, &[b"REDIS0016", &whole[9..]].concat(), "version 16");
    assert_refused(&mut node, &base, b"REDIS0010\x07\x01k\x81\0\0\0\0\0\0\0\0", "module");
    assert_refused(&mut node, &base, &encode(&["SET a 1"])[..10], "later files follow it");
    assert_refused(&mut node, &manifest, b"file a seq 1 type x\n", "Unknown AOF file type");
    fs::remove_file(&base).unwrap();
    node.spawn();
    assert!(!node.wait_for_exit().success());
    assert!(node.log().lines().last().unwrap().contains("2.base.rdb"));
}

#[test]
fn a_lost_manifest_stops_the_start() {
    let mut node = stopped_node();
    fs::remove_file(aof_file(&node, "manifest")).unwrap();
    let read = |node: &Server| ["2.base.rdb", "2.incr.aof"].map(|ending| fs::read(aof_file(node, ending)).unwrap());
    let before = read(&node);
    node.spawn();
    assert!(!node.wait_for_exit().success());
    assert!(node.log().contains("manifest is missing, and its parts hold data") && read(&node) == before);
}

#[test]
fn a_damaged_snapshot_stops_the_start_and_is_left_alone() {
    let mut node = Server::node("");
    ["DEBUG POPULATE 100", "SAVE"].into_iter().for_each(|line| node.connect().ok(line));
    let mut file = fs::read(node.path("dump.rdb")).unwrap();
    file.truncate(file.len() / 2);
    fs::write(node.path("dump.rdb"), &file).unwrap();
    node.spawn();
    assert!(!node.wait_for_exit().success());
    assert!(node.log().contains("dump.rdb") && node.log().contains("ends too early"), "{}", node.log());
    assert_eq!(fs::read(node.path("dump.rdb")).unwrap(), file);
}

#[test]
fn a_payload_may_not_expand_beyond_the_longest_argument() {
    let (source, node) = (Server::start(Program::Valkey, ""), Server::node("--proto-max-bulk-len 1mb"));
    for (length, answer) in [(1 << 19, "OK"), (1 << 21, "ERR DUMP payload expands beyond proto-max-bulk-len")] {
        source.ask(&format!("SETRANGE k {length} x"));
        assert_eq!(node.connect().call(("RESTORE", "k", 0, source.connect().bytes(("DUMP", "k")), "REPLACE")), answer);
    }
}
