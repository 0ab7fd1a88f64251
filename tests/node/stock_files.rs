//! Config files as people have them start a node.

use std::path::Path;

use slotwise_config::{Invocation, from_command_line};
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
    for peer in [Program::Redis, Program::Redis8] {
        let folder = peer.server().ancestors().nth(2).unwrap().to_owned();
        assert_serves(&start(&folder.join("etc/redis.conf"), ""));
    }
}

#[test]
#[cfg_attr(lacks_samples, ignore = "there are no sample files; see docs/contributing.md")]
fn the_sample_files_are_understood() {
    let folder = samples("conf", "conf")[0].parent().unwrap().to_owned();
    let load = |name: &str, flags: &[&str]| {
        let arguments = [folder.join(name).into_os_string()].into_iter().chain(flags.iter().map(Into::into));
        match from_command_line(arguments).map_err(|error| error.to_string())? {
            Invocation::Serve(loaded) => Ok(loaded.settings),
            other => Err(format!("{other:?}")),
        }
    };
    assert_eq!(load("replica.conf", &[]).unwrap().masterauth, b"pass word");
    assert_eq!(load("trailing-comments.conf", &[]).unwrap().bind, ["127.0.0.1"]);
    assert!(load("sentinel.conf", &[]).unwrap_err().ends_with("start with --sentinel"));
    assert!(load("sentinel.conf", &["--sentinel"]).unwrap().is_sentinel());
    assert!(load("node-3.0.conf", &[]).unwrap().appendonly);
}

#[test]
#[cfg_attr(lacks_samples, ignore = "there are no sample files; see docs/contributing.md")]
fn the_sample_files_start_a_node() {
    let files = samples("conf", "conf");
    for file in files.iter().filter(|file| !file.ends_with("sentinel.conf")) {
        assert_serves(&start(file, ""));
    }

    let primary = Server::node("");
    assert_eq!(primary.connect().call(("CONFIG", "SET", "requirepass", "pass word")), "OK");
    let replica = start(&files[0].with_file_name("replica.conf"), &format!("--slaveof 127.0.0.1 {}", primary.port()));
    await_link(&replica);
}
