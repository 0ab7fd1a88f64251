//! No arguments crash or hang the node. It also checks each command's declared keys, since touching others is fatal.

use std::collections::BTreeSet;
use std::io::{self, ErrorKind};

use slotwise_tests::{Server, eventually_equal};

use crate::connection::{Connection, Frame, shown};
use crate::generator::{FAMILIES, Generator};
use crate::{seeds, settings};

const REQUESTS_PER_COMMAND: usize = 40;
const STEPS_PER_FAMILY: usize = 500;

/// They stop the node, or have it connect to whatever they name.
const LEFT_OUT: &str =
    "shutdown debug client|pause migrate replicaof slaveof failover cluster|meet cluster|migrateslots";

/// An endless reply soon closes the connection.
const SHORT_REPLIES: &str = "--client-output-buffer-limit normal 2mb 0 0";

const KEYS_OF_EVERY_TYPE: [&str; 10] = [
    "set string1 text",
    "set number 10",
    "pfadd string2 a b",
    "rpush list1 a b 1",
    "sadd set1 a b 1",
    "geoadd scores1 13 38 a 15 37 b",
    "hsetex hash1 ex 100000 fields 2 a 1 b 2",
    "xadd stream1 1 a 1",
    "xgroup create stream1 g1 0",
    "xreadgroup group g1 c1 streams stream1 >",
];

#[test]
fn every_command_survives_arbitrary_arguments() {
    for seed in seeds(2) {
        let is_cluster = seed % 2 == 1;
        let mode = if is_cluster { "--cluster-enabled yes" } else { "" };
        let node = Server::node(&format!("{} {SHORT_REPLIES} {mode} --io-threads 2", settings(seed)));
        let mut generator = Generator::new(seed);
        if is_cluster {
            node.connect().ok("CLUSTER ADDSLOTSRANGE 0 16383");
            eventually_equal("the cluster", || node.connect().field("CLUSTER INFO", "cluster_state"), "ok");
        }
        for name in commands(&node) {
            let mut connection = Connection::open(&node);
            ["flushall"].iter().chain(&KEYS_OF_EVERY_TYPE).for_each(|line| _ = connection.ask(line));
            let words = format!("Garbage|Garbage|g1|{}", words_of_syntax(&mut connection, &name));
            let info = connection.call(&["command", "info", &name]).items()[0].clone();
            let arity = info.items()[1].integer().unwrap();
            let requests: BTreeSet<_> =
                (0..REQUESTS_PER_COMMAND).map(|_| request(&mut generator, &name, arity, &words)).collect();
            let has_one_reply = has_one_reply(&info);
            for request in requests {
                let outcome =
                    if has_one_reply { exchange(&mut connection, &request) } else { abandon(&node, &request) };
                judge(outcome, &node, &mut connection, &request);
            }
        }
    }
}

/// Arbitrary arguments seldom get past a command's parser. One extreme among good ones does.
#[test]
fn sound_commands_survive_an_extreme_argument() {
    for seed in seeds(3) {
        let node = Server::node(&format!("{} {SHORT_REPLIES}", settings(seed)));
        let (mut connection, mut generator) = (Connection::open(&node), Generator::new(seed));
        let blocking: Vec<_> = connection.ask("acl cat blocking").items().iter().map(Frame::text).collect();
        for family in FAMILIES.into_iter().flat_map(|family| [family; STEPS_PER_FAMILY]) {
            for mut request in generator.step(family).into_iter().map(|request| request.arguments) {
                if request.len() > 1 && generator.random.u8(..3) > 0 {
                    generator.expand("Garbage", &mut request);
                    request.swap_remove(generator.random.usize(1..request.len() - 1));
                }
                let may_block = blocking.iter().any(|name| name.as_bytes() == request[0]);
                let outcome = if may_block { abandon(&node, &request) } else { exchange(&mut connection, &request) };
                judge(outcome, &node, &mut connection, &request);
            }
        }
    }
}

/// Those that may take the node's slots away come last.
fn commands(node: &Server) -> Vec<String> {
    let mut names: Vec<_> = Connection::open(node).ask("command list").items().iter().map(Frame::text).collect();
    names.retain(|name| !LEFT_OUT.split(' ').any(|left_out| left_out == name));
    names.sort_by_key(|name| (name.starts_with("cluster"), name.clone()));
    assert!(names.len() > 350, "only {} commands are listed", names.len());
    names
}

/// As choices: the keywords of a command's documented syntax, and a key.
fn words_of_syntax(connection: &mut Connection, name: &str) -> String {
    let docs = format!("{:?}", connection.call(&["command", "docs", name]));
    let is_keyword = |word: &&str| word.len() > 1 && word.bytes().all(|byte| byte.is_ascii_uppercase() || byte == b'-');
    let keywords = docs.split(|letter: char| !letter.is_ascii_alphabetic() && letter != '-').filter(is_keyword);
    keywords.map(str::to_lowercase).chain(["Key".into()]).collect::<Vec<_>>().join("|")
}

fn request(generator: &mut Generator, name: &str, arity: i64, words: &str) -> Vec<Vec<u8>> {
    let mut request: Vec<Vec<u8>> = name.split('|').map(Vec::from).collect();
    let length = arity.unsigned_abs() as usize + if arity < 0 { generator.random.usize(..6) } else { 0 };
    let first = request.len();
    while request.len() < length {
        match generator.random.u8(..12) {
            0 => request.push((0..generator.random.usize(..200)).map(|_| generator.random.u8(..)).collect()),
            1..8 if request.len() == first => generator.expand("Key", &mut request),
            1..4 => generator.expand("Index", &mut request),
            _ => generator.expand(words, &mut request),
        }
    }
    request
}

/// A command on data that does not block. Others may wait, stay silent, or change what the connection is.
fn has_one_reply(info: &Frame) -> bool {
    let is_in = |category: &str| info.items()[6].items().iter().any(|each| each.text() == category);
    (is_in("@read") || is_in("@write")) && !is_in("@blocking")
}

/// The reply must be well-formed, and end where the next begins.
fn exchange(connection: &mut Connection, request: &[Vec<u8>]) -> io::Result<()> {
    connection.send(request)?;
    connection.send(&["echo", "next"])?;
    let (reply, next) = (connection.receive()?, connection.receive()?);
    assert!(matches!(next.bytes(), b"next" | b"QUEUED"), "{} gave {reply:?} and {next:?}", shown(request));
    Ok(())
}

fn abandon(node: &Server, request: &[Vec<u8>]) -> io::Result<()> {
    let mut connection = Connection::open(node);
    connection.send(request)?;
    connection.hang_up()
}

/// The node may close the connection, but must go on serving.
fn judge(outcome: io::Result<()>, node: &Server, connection: &mut Connection, request: &[Vec<u8>]) {
    let answers =
        |connection: &mut Connection| connection.send(&["dbsize"]).and_then(|()| connection.receive()).is_ok();
    if let Err(cause) = outcome {
        let is_fault = matches!(cause.kind(), ErrorKind::WouldBlock | ErrorKind::TimedOut | ErrorKind::InvalidData);
        assert!(!is_fault, "{}: {cause}", shown(request));
    }
    if !answers(connection) {
        assert_eq!(node.ask("PING"), "PONG", "after {}", shown(request));
        *connection = Connection::open(node);
    }
}
