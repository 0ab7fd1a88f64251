//! Config files as people have them start a node.

use std::path::Path;

use slotwise_tests::{Program, Server, await_link, eventually_equal, samples};

/// Keeps the node in its own folder and off every address but those of the test, whatever the file says.
const CONFINED: [&str; 13] = [
    "--dir",
    ".",
    "--daemonize",
    "no",
    "--pidfile",
    "pid",
    "--logfile",
    "",
    "--unixsocket",
    "",
    "--replicaof",
    "no",
    "one",
];

fn start(file: &Path, settings: &str) -> Server {
    let mut node = Server::prepare(Program::Slotwise, settings);
    node.arguments.splice(..0, [file.to_str().unwrap()].into_iter().chain(CONFINED).map(str::to_owned));
    node.restart();
    assert_eq!(Path::new(&node.connect().info("config_file")), file);
    node
}

fn assert_serves(node: &Server) {
    if node.connect().info("cluster_enabled") == "1" {
        node.connect().ok("CLUSTER ADDSLOTSRANGE 0 16383");
    }
    eventually_equal("a write", || node.ask("SET key value"), "OK");
}

#[test]
fn the_files_of_redis_and_valkey_start_a_node() {
    assert_serves(&start(&Program::valkey_source().join("valkey.conf"), ""));
    let redis = Path::new("/etc/redis/redis.conf");
    match std::fs::File::open(redis) {
        Ok(_) => assert_serves(&start(redis, "")),
        Err(cause) => eprintln!("skipped {}: {cause}", redis.display()),
    }
}

#[test]
fn the_sample_files_start_a_node() {
    let Some(folder) = samples("conf") else { return };
    let files = folder.read_dir().unwrap().map(|entry| entry.unwrap().path());
    files.filter(|file| !file.ends_with("sentinel.conf")).for_each(|file| assert_serves(&start(&file, "")));

    let primary = Server::node("");
    assert_eq!(primary.connect().call(("CONFIG", "SET", "requirepass", "pass word")), "OK");
    let replica = start(&folder.join("replica.conf"), &format!("--slaveof 127.0.0.1 {}", primary.port()));
    await_link(&replica);
}
