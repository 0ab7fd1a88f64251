//! The suite's mode for an external server. The yardstick is what Valkey itself passes that way.

use std::process::Command;

use slotwise_tests::{Port, Program, Server};

use crate::suite::{self, Run};

pub const EXCLUSIONS: &str = include_str!("exclusions.txt");

/// The suite takes a port for itself from just below its base port.
const BASE_PORT_OFFSET: u16 = 32;

/// Counts as failed each test that Valkey passes and the node does not.
pub fn compare(file: &str, settings: &str, skipped: &[&str]) -> Run {
    let mut missing = passed_by_valkey(file);
    if missing.is_empty() {
        return Run { has_finished: true, ..Run::default() };
    }
    let run = run(Program::Slotwise, settings, file, skipped);
    let mut passed = Vec::new();
    for test in &run.passed {
        if let Some(position) = missing.iter().position(|name| name == test) {
            passed.push(missing.remove(position));
        }
    }
    Run { passed, failed: missing, skipped: 0, ..run }
}

/// Valkey's result is kept beside its source.
fn passed_by_valkey(file: &str) -> Vec<String> {
    let path = Program::valkey_source().join("slotwise-baseline").join(file);
    let text = std::fs::read_to_string(&path).unwrap_or_else(|_| {
        let run = run(Program::Valkey, "", file, &[]);
        assert!(run.has_finished, "the suite did not finish against Valkey itself:\n{}", run.output);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, run.passed.join("\n")).unwrap();
        run.passed.join("\n")
    });
    text.lines().map(str::to_owned).collect()
}

fn run(program: Program, settings: &str, file: &str, skipped: &[&str]) -> Run {
    let server = Server::start(program, &format!("--enable-protected-configs yes {settings}"));
    let folder = suite::own_copy();
    let port = Port::reserve();
    let mut command = Command::new("./runtest");
    command.current_dir(folder.path()).env("TERM", "dumb").env("VALKEY_BIN_DIR", suite::valkey_programs());
    command.args(["--host", "127.0.0.1", "--port", &server.port().to_string(), "--single", file]);
    command.args(["--baseport", &(port.number + BASE_PORT_OFFSET).to_string(), "--timeout", "90"]);
    command.args(["--ignore-encoding", "--ignore-digest", "--durable", "--tags", "-needs:debug"]);
    command.args(suite::skip_arguments(skipped));
    let mut run = Run::of_runtest(String::from_utf8_lossy(&command.output().unwrap().stdout).into_owned());
    if !run.has_finished {
        let log = server.log();
        let last_lines: Vec<_> = log.lines().rev().take(5).collect();
        run.output.extend(last_lines.iter().rev().map(|line| format!("\n{line}")));
    }
    run
}
