//! Runs Valkey's Tcl suite against the node. See `README.md`.

mod exclusions;
mod external;
mod multi_node;
mod suite;

use std::os::unix::process::CommandExt;
use std::process::{Command, ExitCode};
use std::sync::Mutex;

use exclusions::Exclusions;
use slotwise_tests::Program;
use suite::Run;

/// Of the tests that Valkey passes as an external server.
const REQUIRED_PERCENTAGE: f64 = 97.0;
const REQUIRED_MULTI_NODE_TESTS: usize = 1000;

/// Much of the suite is waiting, so more files than cores run at once.
const FILES_AT_ONCE: usize = 4;

const ISOLATED: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/isolated");

const USAGE: &str =
    "usage: slotwise-compat [--threads N | --multi-node] [FILE ...], where a file is such as unit/type/list";

enum Mode {
    External { threads: String },
    MultiNode,
}

#[derive(Default)]
struct Tally {
    passed: usize,
    excluded: usize,
    /// Failures that are not listed, exclusions that no longer fail, and files that did not finish.
    faults: usize,
}

fn main() -> ExitCode {
    isolate();
    let arguments: Vec<String> = std::env::args().skip(1).collect();
    let (mode, chosen) = match &arguments[..] {
        [flag, threads, files @ ..] if flag == "--threads" => (Mode::External { threads: threads.clone() }, files),
        [flag, files @ ..] if flag == "--multi-node" => (Mode::MultiNode, files),
        files => (Mode::External { threads: "1".to_owned() }, files),
    };
    let (all, exclusions) = match mode {
        Mode::External { .. } => (suite::files(), Exclusions::parse(external::EXCLUSIONS)),
        Mode::MultiNode => (multi_node::files(), Exclusions::parse(multi_node::EXCLUSIONS)),
    };
    if let Some(unknown) = chosen.iter().find(|file| !all.contains(file)) {
        eprintln!("{unknown} is not a file of the suite\n{USAGE}");
        return ExitCode::FAILURE;
    }
    let tally = run_all(if chosen.is_empty() { &all } else { chosen }, &mode, &exclusions);
    let total = tally.passed + tally.excluded + tally.faults;
    let percentage = 100.0 * tally.passed as f64 / total.max(1) as f64;
    let is_enough = match &mode {
        Mode::External { threads } => {
            println!(
                "With io-threads {threads}, {} of the {total} tests that Valkey passes: {percentage:.1}%",
                tally.passed
            );
            percentage >= REQUIRED_PERCENTAGE
        }
        Mode::MultiNode => tally.passed >= REQUIRED_MULTI_NODE_TESTS,
    };
    println!("compat: {} passed, {} failed, {} skipped", tally.passed, tally.faults, tally.excluded);
    let has_passed = tally.faults == 0 && tally.passed > 0 && (is_enough || !chosen.is_empty());
    if has_passed { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}

/// Starts over in a network namespace with only loopback, because some tests point a server at made-up addresses.
fn isolate() {
    const MARK: &str = "SLOTWISE_COMPAT_IS_ISOLATED";
    if std::env::var_os(MARK).is_none() {
        // They may have to be downloaded first.
        Program::valkey_source();
        Program::Valkey.server();
        let mut command = Command::new(ISOLATED);
        let cause =
            command.env(MARK, "1").arg(std::env::current_exe().unwrap()).args(std::env::args_os().skip(1)).exec();
        panic!("cannot run {ISOLATED}: {cause}");
    }
}

fn run_all(files: &[String], mode: &Mode, exclusions: &Exclusions) -> Tally {
    let pending = Mutex::new(files.iter());
    let next = || pending.lock().unwrap().next();
    let tally = Mutex::new(Tally::default());
    std::thread::scope(|scope| {
        for _ in 0..FILES_AT_ONCE {
            scope.spawn(|| {
                while let Some(file) = next() {
                    let skipped = exclusions.skipped(file);
                    let run = match mode {
                        Mode::External { threads } => {
                            external::compare(file, &format!("--io-threads {threads}"), &skipped)
                        }
                        Mode::MultiNode => multi_node::run(file, &skipped),
                    };
                    tally.lock().unwrap().report(file, &run, exclusions);
                }
            });
        }
    });
    tally.into_inner().unwrap()
}

impl Tally {
    fn report(&mut self, file: &str, run: &Run, exclusions: &Exclusions) {
        let total = run.passed.len() + run.failed.len() + run.skipped;
        if total > 0 {
            println!("{file:<50} {:>4} of {total}", run.passed.len());
        }
        self.passed += run.passed.len();
        self.excluded += run.skipped;
        for test in &run.failed {
            if exclusions.lists(file, test) {
                self.excluded += 1;
            } else {
                self.fault(&format!("FAILED {test}{}", run.complaint_about(test)));
            }
        }
        if !run.has_finished {
            return self.fault(&format!("{file} DID NOT FINISH\n{}", run.ending()));
        }
        for pattern in exclusions.outdated(file, &run.failed) {
            self.fault(&format!("NO LONGER FAILS, so take it off the list: {pattern}"));
        }
    }

    fn fault(&mut self, description: &str) {
        println!("    {description}");
        self.faults += 1;
    }
}
