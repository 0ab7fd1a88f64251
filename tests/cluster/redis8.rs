//! What only a cluster of Redis 8 does to its replicas, and what its tools ask of ours.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::Stdio;

use slotwise_tests::Program::{self, Redis8, Slotwise};
use slotwise_tests::cluster::Cluster;
use slotwise_tests::{Server, encode, eventually, eventually_equal};

const LIBRARY: &str = "#!lua name=shop\nredis.register_function('total', function() return 42 end)";

#[test]
fn replicas_and_files_follow_an_atomic_slot_move() {
    let cluster = Cluster::of(&[Redis8, Redis8, Slotwise, Slotwise], 2, "--appendonly yes");
    cluster.fill(2000);
    for line in ["XADD b * f v", "HSETEX {b}h EX 10000 FIELDS 1 f v"] {
        assert!(!cluster[0].ask(line).starts_with("ERR"));
    }
    let keys = || [0, 1, 2, 3].map(|index| cluster[index].ask("DBSIZE").parse::<usize>().unwrap());
    let before = keys();
    assert_eq!(cluster[1].ask("CLUSTER MIGRATION IMPORT 3000 5000").len(), 40);
    eventually("the source has dropped the keys", || keys()[0] < before[0] && keys()[0] + keys()[1] == 2002);
    eventually("the replicas have followed", || keys()[..2] == keys()[2..]);
    assert_eq!([0, 1].map(|index| cluster[index].connect().info("sync_full")), ["1", "1"]);

    for primary in &cluster[..2] {
        let mut node = Server::prepare(Slotwise, "--appendonly yes");
        std::fs::create_dir(node.path("appendonlydir")).unwrap();
        for file in primary.path("appendonlydir").read_dir().unwrap().map(Result::unwrap) {
            std::fs::copy(file.path(), node.path("appendonlydir").join(file.file_name())).unwrap();
        }
        node.restart();
        assert_eq!(node.ask("DBSIZE"), primary.ask("DBSIZE"));
    }
}

/// The keys and the function that a node finds in the file which the tool makes.
fn dump_with(tool: Program, source: &Server, option: &str) -> [String; 2] {
    let mut node = Server::prepare(Slotwise, "");
    let output =
        tool.cli().args(["-p", &source.port().to_string(), option]).arg(node.path("dump.rdb")).output().unwrap();
    assert!(output.status.success(), "{tool:?}: {output:?}");
    node.restart();
    [node.ask("KEYS *"), node.ask("FCALL total 0")]
}

#[test]
fn the_tools_take_dumps_without_the_cluster_secret() {
    let cluster = Cluster::of(&[Slotwise], 1, "--cluster-secret secret");
    cluster[0].connect().ok("SET key value");
    assert_eq!(cluster[0].connect().call(("FUNCTION", "LOAD", LIBRARY)), "shop");
    for tool in Program::PEERS {
        assert_eq!(dump_with(tool, &cluster[0], "--rdb"), ["[key]", "42"]);
        assert_eq!(dump_with(tool, &cluster[0], "--functions-rdb"), ["[]", "42"]);
        let folder = tempfile::tempdir().unwrap();
        let mut backup = tool.cli();
        backup.args(["--cluster", "backup", &cluster[0].address()]).arg(folder.path());
        let output = backup.output().unwrap();
        assert!(output.status.success(), "{tool:?}: {output:?}");
        assert_eq!(folder.path().read_dir().unwrap().count(), 2);
    }
}

#[test]
fn a_tool_that_watches_the_writes_is_no_copy() {
    let node = Server::node("");
    for tool in Program::PEERS {
        let mut command = tool.cli();
        command.args(["-p", &node.port().to_string(), "--replica"]).stdout(Stdio::null()).stderr(Stdio::piped());
        let mut watcher = command.spawn().unwrap();
        let said = BufReader::new(watcher.stderr.take().unwrap()).lines().map(Result::unwrap);
        let said: Vec<_> = said.take_while(|line| !line.contains("Logging commands")).collect();
        assert!(watcher.try_wait().unwrap().is_none() && !said.concat().contains("rror"), "{said:?}");
        watcher.kill().unwrap();
        watcher.wait().unwrap();
    }

    let mut link = TcpStream::connect(node.address()).unwrap();
    link.write_all(&encode(&["REPLCONF rdb-filter-only functions", "PSYNC ? -1"])).unwrap();
    BufReader::new(&link).split(b'\n').find(|line| line.as_ref().unwrap().starts_with(b"$")).unwrap().unwrap();
    link.write_all(&encode(&["REPLCONF ACK 999999999"])).unwrap();
    eventually_equal("it alone is connected", || node.connect().info("connected_slaves"), "1");
    let mut client = node.connect();
    assert_eq!(["SET a 1", "WAIT 1 300"].map(|line| client.ask(line)), ["OK", "0"]);
}
