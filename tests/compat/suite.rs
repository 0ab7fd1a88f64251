//! Valkey's Tcl suite: a copy of it to run in, and what it prints.

use std::path::Path;
use std::process::Command;

use slotwise_tests::Program;
use tempfile::TempDir;

/// The names of its files, such as `unit/type/list`, without Sentinel's.
pub fn files() -> Vec<String> {
    let mut command = Command::new("./runtest");
    command.arg("--list-tests").current_dir(Program::valkey_source()).env("VALKEY_BIN_DIR", valkey_programs());
    let output = command.output().unwrap();
    assert!(output.status.success(), "the suite does not start; is tcl installed?");
    String::from_utf8_lossy(&output.stdout).lines().map(str::to_owned).collect()
}

pub fn valkey_programs() -> std::path::PathBuf {
    Program::Valkey.server().parent().map(Path::to_owned).unwrap()
}

/// The suite writes into its own tree, and empties that at the start.
pub fn own_copy() -> TempDir {
    let folder = TempDir::new().unwrap();
    let source = Program::valkey_source();
    assert!(Command::new("cp").arg("-r").arg(source.join("tests")).arg(folder.path()).status().unwrap().success());
    for name in ["runtest", "runtest-sentinel", "src", "utils", "valkey.conf"] {
        std::os::unix::fs::symlink(source.join(name), folder.path().join(name)).unwrap();
    }
    folder
}

/// The suite takes a regular expression after a slash. Only `*` is special in our patterns.
pub fn skip_arguments(patterns: &[&str]) -> Vec<String> {
    let escape = |letter: char| match letter {
        '*' => ".*".to_owned(),
        _ if letter.is_ascii_punctuation() => format!("\\{letter}"),
        _ => letter.to_string(),
    };
    let expression = |pattern: &&str| format!("/^{}$", pattern.chars().map(escape).collect::<String>());
    patterns.iter().flat_map(|pattern| ["--skiptest".to_owned(), expression(pattern)]).collect()
}

/// The outcome of one file.
#[derive(Default)]
pub struct Run {
    pub passed: Vec<String>,
    pub failed: Vec<String>,
    pub skipped: usize,
    pub has_finished: bool,
    pub output: String,
}

impl Run {
    pub fn of_runtest(output: String) -> Self {
        // The suite also prints its end after it has given up on a file.
        let has_given_up = output.contains("[TIMEOUT]") || output.contains("[exception]");
        let mut run = Self { has_finished: output.contains("The End") && !has_given_up, ..Self::default() };
        // The failures are printed once more after the end.
        for line in output.lines().take_while(|line| !line.contains("The End")) {
            if let Some((test, _time)) = line.strip_prefix("[ok]: ").and_then(|rest| rest.rsplit_once(" (")) {
                run.passed.push(test.to_owned());
            } else if let Some(rest) = line.strip_prefix("[err]: ") {
                run.failed.push(rest.rsplit_once(" in tests/").map_or(rest, |(test, _file)| test).to_owned());
            }
            run.skipped += usize::from(line.starts_with("[skip]: "));
        }
        Self { output, ..run }
    }

    /// Sentinel's tests have a runner of their own, which prints `12:00:00> name: OK`, at times with lines in between.
    pub fn of_sentinel_runner(output: String) -> Self {
        let has_finished = output.contains("GOOD! No errors") || output.contains("test(s) failed");
        let mut run = Self { has_finished, ..Self::default() };
        let mut running = None;
        for line in output.lines() {
            if let Some((test, _)) = line.get(8..).and_then(|rest| rest.strip_prefix("> ")?.split_once(": ")) {
                running = Some(test.to_owned());
            }
            // The runner reports a failure again when it leaves the file.
            let is_repeated = running.is_none() && !run.failed.is_empty();
            if (line.contains("FAILED") || line.starts_with("ERROR")) && !is_repeated {
                run.failed.push(running.take().unwrap_or_else(|| line.to_owned()));
            } else if line.ends_with("OK") {
                run.passed.extend(running.take());
            }
        }
        Self { output, ..run }
    }

    /// What the suite said of a test, indented.
    pub fn complaint_about(&self, test: &str) -> String {
        let is_failure = |line: &&str| line.contains(test) && (line.starts_with("[err]") || line.contains("FAILED"));
        let lines = self.output.lines().skip_while(|line| !is_failure(line));
        lines.take(3).map(|line| format!("\n        {line:.400}")).collect()
    }

    pub fn ending(&self) -> String {
        let lines: Vec<_> = self.output.lines().map(|line| format!("        {line:.300}\n")).collect();
        lines[lines.len().saturating_sub(20)..].concat()
    }
}
