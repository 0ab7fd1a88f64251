//! SIGKILL at seeded moments, during writes, saves and rewrites. `CRASH_SEED` picks other moments.
//!
//! Each writer numbers its transactions, and each of those counts, appends its number to a list, and stamps a value. So
//! a restarted node shows which transactions it has, and whether each is whole.

use std::sync::atomic::{AtomicU64, Ordering::SeqCst};
use std::time::Duration;

use redis::Commands;
use slotwise_tests::{Client, Server, eventually};

use crate::files::{AOF_FOLDER, aof_files, rewrite};

const WRITERS: usize = 3;
const SCRIPT: &str =
    "redis.call('incr', KEYS[1]) redis.call('rpush', KEYS[2], ARGV[1]) redis.call('set', KEYS[3], ARGV[2])";

#[derive(Default)]
struct Progress {
    sent: AtomicU64,
    acknowledged: AtomicU64,
    /// What the node must have after a restart without the append-only file.
    saved: AtomicU64,
}

#[test]
fn always_keeps_every_acknowledged_write() {
    kill_often("--appendonly yes --appendfsync always --io-threads 2", 50);
}

#[test]
fn everysec_keeps_every_acknowledged_write_while_the_machine_lives() {
    kill_often("--appendonly yes --appendfsync everysec", 30);
}

#[test]
fn leaving_fsync_to_the_kernel_keeps_every_acknowledged_write_while_the_machine_lives() {
    kill_often("--appendonly yes --appendfsync no", 20);
}

#[test]
fn snapshots_alone_keep_a_prefix() {
    kill_often("", 20);
}

fn kill_often(settings: &str, kills: usize) {
    let seed = std::env::var("CRASH_SEED").map_or(1, |seed| seed.parse().unwrap());
    let (mut random, has_aof) = (fastrand::Rng::with_seed(seed + kills as u64), !settings.is_empty());
    let mut node = Server::node(settings);
    ["DEBUG POPULATE 3000 ballast 100", "SAVE"].into_iter().for_each(|line| node.connect().ok(line));
    if has_aof {
        rewrite(&node);
    }
    let (writers, mut interrupted_files) = (<[Progress; WRITERS]>::default(), 0);
    for _ in 0..kills {
        let total = || writers.iter().map(|writer| writer.acknowledged.load(SeqCst)).sum::<u64>();
        let goal = total() + random.u64(1..60);
        std::thread::scope(|scope| {
            for (number, progress) in writers.iter().enumerate() {
                let (client, random) = (node.connect(), random.fork());
                scope.spawn(move || write(client, number, progress, random));
            }
            let (client, writers) = (node.connect(), &writers);
            scope.spawn(move || save_and_rewrite(client, writers, has_aof));
            eventually("the writers make progress", || total() >= goal);
            std::thread::sleep(Duration::from_micros(random.u64(..30_000)));
            node.kill();
        });
        let temporary = ["dump.rdb.tmp", &format!("{AOF_FOLDER}/temp-appendonly.aof.base")].map(|name| node.path(name));
        interrupted_files += temporary.iter().filter(|path| path.exists()).count();
        node.restart();
        writers.iter().enumerate().for_each(|(number, progress)| check(&node, number, progress, has_aof));
        assert_eq!(node.ask("EXISTS ballast:0 ballast:2999"), "2");
    }
    println!("{kills} kills left {interrupted_files} half-written files");
    assert!(interrupted_files > 0, "no kill came during a save or a rewrite");
    if has_aof {
        rewrite(&node);
        assert_eq!(aof_files(&node).len(), 3, "files are left over: {:?}", aof_files(&node));
    }
}

fn keys(writer: usize) -> [String; 3] {
    ["count", "list", "stamp"].map(|name| format!("{name}:{writer}"))
}

/// Until the connection breaks.
fn write(mut client: Client, writer: usize, progress: &Progress, mut random: fastrand::Rng) {
    let [count, list, stamp] = keys(writer);
    loop {
        let mut pipeline = redis::pipe();
        for _ in 0..random.usize(1..4) {
            let number = progress.sent.fetch_add(1, SeqCst) + 1;
            // A long write can be torn.
            let value = format!("{number} {}", "x".repeat(if random.u8(..20) == 0 { 200_000 } else { 10 }));
            if random.bool() {
                pipeline.cmd("MULTI").incr(&count, 1).rpush(&list, number).set(&stamp, value).cmd("EXEC");
            } else {
                pipeline.cmd("EVAL").arg((SCRIPT, 3, &count, &list, &stamp, number, value));
            }
        }
        match pipeline.exec(&mut client.0) {
            Ok(()) => progress.acknowledged.store(progress.sent.load(SeqCst), SeqCst),
            Err(cause) => return assert!(cause.code().is_none(), "{cause}"),
        }
    }
}

/// Until the connection breaks.
fn save_and_rewrite(mut client: Client, writers: &[Progress], has_aof: bool) {
    loop {
        if has_aof {
            client.ask("BGREWRITEAOF");
        }
        let before: Vec<_> = writers.iter().map(|writer| writer.acknowledged.load(SeqCst)).collect();
        if client.ask("SAVE") != "OK" {
            return;
        }
        writers.iter().zip(before).for_each(|(writer, acknowledged)| writer.saved.store(acknowledged, SeqCst));
    }
}

fn check(node: &Server, writer: usize, progress: &Progress, has_aof: bool) {
    let ([count, list, stamp], mut connection) = (keys(writer), node.connect().0);
    let count = connection.get::<_, Option<u64>>(count).unwrap().unwrap_or(0);
    let list: Vec<u64> = connection.lrange(list, 0, -1).unwrap();
    let stamp = connection.get::<_, Option<String>>(stamp).unwrap().unwrap_or("0".to_owned());
    assert!(list.iter().copied().eq(1..=count), "the list is not the first {count} numbers");
    assert_eq!(stamp.split(' ').next().unwrap(), count.to_string(), "half of a transaction");
    let (promised, sent) =
        (if has_aof { &progress.acknowledged } else { &progress.saved }.load(SeqCst), progress.sent.load(SeqCst));
    assert!((promised..=sent).contains(&count), "{count} transactions, not {promised} to {sent}");
    [&progress.sent, &progress.acknowledged, &progress.saved].into_iter().for_each(|mark| mark.store(count, SeqCst));
}
