//! The suite's cluster, replication, persistence and Sentinel tests, which start their servers themselves.

use std::fs;
use std::os::unix::fs::symlink;
use std::path::Path;
use std::process::Command;

use slotwise_tests::Program;

use crate::suite::{self, Run};

pub const EXCLUSIONS: &str = include_str!("multi-node-exclusions.txt");

/// Besides the folders of the cluster's tests and of Sentinel's.
const FILES: &str = "integration/aof integration/aof-multi-part integration/block-repl integration/failover \
    integration/psync2 integration/psync2-master-restart integration/psync2-pingoff integration/psync2-reg \
    integration/rdb integration/replica-redirect integration/replication integration/replication-2 \
    integration/replication-3 integration/replication-4 integration/replication-psync integration/shutdown \
    unit/shutdown unit/wait";

const SENTINEL: &str = "sentinel/";

/// How long one file may take. The runner of Sentinel's tests has no limit of its own.
const DEADLINE: &str = "40m";

pub fn files() -> Vec<String> {
    let mut files = suite::files();
    files.retain(|file| file.starts_with("unit/cluster/") || FILES.split_whitespace().any(|listed| listed == file));
    for entry in fs::read_dir(Program::valkey_source().join("tests/sentinel/tests")).unwrap() {
        let name = entry.unwrap().file_name().into_string().unwrap();
        files.extend(name.strip_suffix(".tcl").map(|name| format!("{SENTINEL}{name}")));
    }
    files
}

pub fn run(file: &str, skipped: &[&str]) -> Run {
    let folder = suite::own_copy();
    adapt(folder.path());
    // Each file has all the ports to itself, and no server that it leaves behind outlives it.
    let mut command = Command::new(crate::ISOLATED);
    command.args(["timeout", "--signal", "KILL", DEADLINE, "unshare", "--pid", "--kill-child", "--mount-proc"]);
    // The first process reaps the servers that end, which the suite would otherwise take for running.
    command.args(["sh", "-c", r#""$@"; exit"#, "sh"]);
    command.current_dir(folder.path()).env("TERM", "dumb").env("VALKEY_BIN_DIR", folder.path().join("bin"));
    let read = match file.strip_prefix(SENTINEL) {
        Some(name) => {
            command.args(["./runtest-sentinel", "--single", name]);
            Run::of_sentinel_runner
        }
        None => {
            command.args(["./runtest", "--single", file, "--clients", "1", "--timeout", "600"]);
            command.args(["--durable", "--ignore-encoding"]).args(suite::skip_arguments(skipped));
            Run::of_runtest
        }
    };
    let mut run = read(String::from_utf8_lossy(&command.output().unwrap().stdout).into_owned());
    run.passed.retain(|test| !is_set_up(test));
    run
}

/// The suite counts these as tests, once in every file.
fn is_set_up(test: &str) -> bool {
    ["Setup ", "Teardown ", "(init)", "(pre-init)", "(start-init)"].iter().any(|start| test.starts_with(start))
}

/// Has a copy of the suite start the node, with Valkey's tools.
fn adapt(copy: &Path) {
    let programs = copy.join("bin");
    fs::create_dir(&programs).unwrap();
    let node = std::path::absolute(Program::Slotwise.server()).unwrap();
    for name in ["server", "sentinel"] {
        symlink(&node, programs.join(format!("valkey-{name}"))).unwrap();
    }
    for name in ["cli", "benchmark", "check-aof", "check-rdb"] {
        symlink(Program::Valkey.tool(name), programs.join(format!("valkey-{name}"))).unwrap();
    }
    edit(&copy.join("tests/support/util.tcl"), |text| text + include_str!("waivers.tcl"));
    // Tests restart a primary with SIGTERM, and expect it back in that role.
    edit(&copy.join("tests/assets/default.conf"), |text| text + "\nauto-failover-on-shutdown no\n");
    // Sentinels start out watching a made-up primary. It must not have the port of a real one.
    edit(&copy.join("tests/sentinel/tests/includes/sentinel.conf"), |text| {
        text.replace("10.0.0.1 30000", "127.0.0.1 1")
    });
}

fn edit(path: &Path, change: impl FnOnce(String) -> String) {
    fs::write(path, change(fs::read_to_string(path).unwrap())).unwrap();
}
