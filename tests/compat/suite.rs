//! Running one file of the suite against a fresh server.

use std::process::Command;

use slotwise_tests::{Port, Program, Server};
use tempfile::TempDir;

/// The suite takes a port for itself from just below its base port.
const BASE_PORT_OFFSET: u16 = 32;

#[derive(Default)]
pub struct Run {
    pub passed: Vec<String>,
    pub has_finished: bool,
    pub output: String,
    server_log: String,
}

pub fn files() -> Vec<String> {
    let output = Command::new("./runtest").arg("--list-tests").current_dir(Program::valkey_source()).output().unwrap();
    assert!(output.status.success(), "the suite does not start; is tcl installed?");
    String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect()
}

pub fn run(program: Program, settings: &str, file: &str, skipped: &[String]) -> Run {
    let server = Server::start(program, &format!("--enable-protected-configs yes {settings}"));
    let (folder, port) = (own_copy(), Port::reserve());
    let mut command = Command::new("./runtest");
    command.current_dir(folder.path()).env("TERM", "dumb");
    command.env("VALKEY_BIN_DIR", Program::Valkey.server().parent().unwrap());
    command.args(["--host", "127.0.0.1", "--port", &server.port().to_string(), "--single", file]);
    command.args(["--baseport", &(port.number + BASE_PORT_OFFSET).to_string(), "--timeout", "90"]);
    command.args(["--ignore-encoding", "--ignore-digest", "--durable", "--tags", "-needs:debug"]);
    command.args(skipped.iter().flat_map(|test| ["--skiptest", test]));
    let output = String::from_utf8_lossy(&command.output().unwrap().stdout).into_owned();
    let passed = output.lines().filter_map(|line| Some(line.strip_prefix("[ok]: ")?.rsplit_once(" (")?.0.to_owned()));
    Run { passed: passed.collect(), has_finished: output.contains("The End"), server_log: server.log(), output }
}

/// The suite writes into its own tree, and empties that at the start.
fn own_copy() -> TempDir {
    let (folder, valkey) = (TempDir::new().unwrap(), Program::valkey_source());
    assert!(Command::new("cp").arg("-r").arg(valkey.join("tests")).arg(folder.path()).status().unwrap().success());
    for name in ["runtest", "src", "utils", "valkey.conf"] {
        std::os::unix::fs::symlink(valkey.join(name), folder.path().join(name)).unwrap();
    }
    folder
}

impl Run {
    /// What the suite said of a test, indented.
    pub fn complaint_about(&self, test: &str) -> String {
        let mut lines = self.output.lines().skip_while(|line| !line.starts_with(&format!("[err]: {test} in ")));
        lines.next();
        lines.take_while(|line| !line.starts_with('[')).take(3).map(|line| format!("\n        {line:.400}")).collect()
    }

    pub fn ending(&self) -> String {
        let last = |text: &str, count| {
            let lines: Vec<_> = text.lines().map(|line| format!("        {line:.300}\n")).collect();
            lines[lines.len().saturating_sub(count)..].concat()
        };
        last(&self.output, 15) + &last(&self.server_log, 5)
    }
}
