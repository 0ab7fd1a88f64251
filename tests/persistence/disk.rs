//! A disk that stalls, and one that fills.

use std::fs;
use std::io::{self, BufRead, BufReader};
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Program, Server, await_link, eventually, eventually_equal, follow};
use tempfile::TempDir;

use crate::files::{AOF_FOLDER, await_rewrite, stop};
use crate::pending::Pending;
use crate::reports::{await_info, await_log, number, syncs};

/// A real file system of a few megabytes, in a mount namespace of its own.
struct SmallDisk {
    keeper: Child,
    root: PathBuf,
    _mount_point: TempDir,
}

impl SmallDisk {
    /// Starts a node whose append-only file is on a new one.
    fn with_node(settings: &str) -> (Self, Server) {
        let (mount_point, mut line) = (TempDir::new().unwrap(), String::new());
        let mut command = Command::new("unshare");
        command.args([
            "--map-root-user",
            "--mount",
            "sh",
            "-c",
            r#"mount -t tmpfs -o size=24m none "$0" && echo ok && exec cat"#,
        ]);
        let mut keeper = command.arg(mount_point.path()).stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        BufReader::new(keeper.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        let root = format!("/proc/{}/root{}", keeper.id(), mount_point.path().display()).into();
        let disk = Self { keeper, root, _mount_point: mount_point };
        assert_eq!(line, "ok\n", "this test needs user namespaces");
        let mut node = Server::prepare(Program::Slotwise, &format!("--appendonly yes {settings}"));
        symlink(&disk.root, node.path(AOF_FOLDER)).unwrap();
        node.restart();
        (disk, node)
    }

    fn fill(&self) {
        let full = io::copy(&mut io::repeat(1), &mut fs::File::create(self.root.join("filler")).unwrap());
        assert_eq!(full.unwrap_err().kind(), io::ErrorKind::StorageFull);
    }

    fn free(&self) {
        fs::remove_file(self.root.join("filler")).unwrap();
    }
}

impl Drop for SmallDisk {
    fn drop(&mut self) {
        let _ = self.keeper.kill();
        let _ = self.keeper.wait();
    }
}

#[test]
fn a_full_disk_refuses_writes_until_space_returns() {
    for policy in ["always", "everysec"] {
        let (disk, mut node) = SmallDisk::with_node(&format!("--appendfsync {policy}"));
        let (mut client, value) = (node.connect(), "x".repeat(50_000));
        disk.fill();
        let mut replies = (0..1000).map(|_| client.call(("RPUSH", "list", &value))).enumerate();
        let (acknowledged, refusal) = replies.find(|(_, reply)| reply.parse::<u64>().is_err()).unwrap();
        assert!(refusal.starts_with("MISCONF Errors writing to the AOF file: No space left"), "{refusal}");
        assert_eq!([client.info("aof_last_write_status"), client.ask("PING")], ["err", "PONG"]);
        assert_eq!(client.ask("LLEN list"), acknowledged.to_string());

        client.ask("BGREWRITEAOF");
        await_info(&node, "aof_last_bgrewrite_status", "err");
        node.restart();
        assert_eq!(node.ask("LLEN list"), acknowledged.to_string());
        await_info(&node, "aof_last_write_status", "err");
        assert!(node.ask("SET a 1").starts_with("MISCONF"));

        disk.free();
        eventually_equal("a write", || node.ask("SET a 1"), "OK");
        assert_eq!(node.connect().info("aof_last_write_status"), "ok");
        node.restart();
        assert_eq!([node.ask("LLEN list"), node.ask("GET a")], [acknowledged.to_string(), "1".into()]);
    }
}

#[test]
fn a_write_that_does_not_fit_is_answered_once_it_does() {
    let (disk, mut node) = SmallDisk::with_node("--appendfsync always");
    disk.fill();
    let pending = Pending::send(&node, &format!("SET big {}", "x".repeat(4 << 20)));
    await_info(&node, "aof_last_write_status", "err");
    assert_eq!(node.ask("EXISTS other"), "0");
    assert!(!pending.is_answered());
    disk.free();
    assert_eq!(pending.answer(), "+OK");
    node.restart();
    assert_eq!(node.ask("STRLEN big"), (4 << 20).to_string());
}

#[test]
fn a_replica_with_a_full_disk_stops_following_unless_told_not_to_mind() {
    let (primary, (disk, mut replica)) = (Server::node(""), SmallDisk::with_node("--auto-aof-rewrite-percentage 0"));
    follow(&replica, &primary);
    await_rewrite(&replica);
    disk.fill();
    let (mut client, value) = (primary.connect(), "x".repeat(1 << 20));
    (0..3).for_each(|_| client.ok(&format!("SET big {value}")));
    await_log(&replica, "cannot write to its disk");
    client.ok("SET missed 1");
    assert_eq!([client.ask("WAIT 1 50"), replica.connect().info("master_link_status")], ["0", "down"]);

    replica.connect().ok("CONFIG SET replica-ignore-disk-write-errors yes");
    await_link(&replica);
    (0..40).for_each(|_| client.ok(&format!("SET big {value}")));
    client.ok("SET last 1");
    assert_eq!(client.ask("WAIT 1 0"), "1");
    assert_eq!(syncs(&primary), (1, 1));
    disk.free();
    assert_eq!(client.ask("WAITAOF 0 1 0"), "[0, 1]");
    stop(&mut replica);
    replica.restart();
    assert_eq!(replica.ask("MGET missed last"), "[1, 1]");
}

#[test]
fn a_stalled_fsync_holds_writes_and_causes_no_failover() {
    let nodes = Cluster::of(&[Program::Slotwise; 6], 3, "--cluster-node-timeout 5000 --appendonly yes");
    let (primary, mut client) = (&nodes[0], nodes[0].connect());
    eventually_equal("a write", || client.ask("SET b 1"), "OK");
    assert_eq!(client.ask("WAITAOF 1 0 0").get(..2), Some("[1"));

    ["DEBUG STALL-FSYNC 1", "SET b 2"].into_iter().for_each(|line| client.ok(line));
    await_info(primary, "aof_pending_bio_fsync", "1");
    let (started, mut write) = (Instant::now(), None);
    while started.elapsed() < Duration::from_secs(10) || write.is_none() {
        assert_eq!([client.ask("PING"), client.ask("GET b")], ["PONG", "2"]);
        if started.elapsed() > Duration::from_secs(3) {
            assert!(!write.get_or_insert_with(|| Pending::send(primary, "SET b 3")).is_answered());
        }
        std::thread::sleep(Duration::from_millis(50));
    }
    eventually("the wait shows", || {
        number(primary, "aof_delayed_fsync") > 0 && number(primary, "blocked_clients") == 1
    });
    client.ok("DEBUG STALL-FSYNC 0");
    assert_eq!(write.unwrap().answer(), "+OK");
    assert_eq!(nodes.iter().map(|node| node.connect().info("role")).collect::<Vec<_>>()[..3], ["master"; 3]);
}
