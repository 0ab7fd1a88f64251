//! Runs Valkey's Tcl suite against the node, and compares the result with Valkey's own. See `README.md`.

mod exclusions;
mod suite;

use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::{Command, ExitCode};
use std::sync::Mutex;

use exclusions::Exclusions;
use slotwise_tests::Program;
use suite::Run;

const REQUIRED_PERCENTAGE: f64 = 97.0;

/// Much of the suite is waiting, so more files than cores run at once.
const FILES_AT_ONCE: usize = 4;

const USAGE: &str = "usage: slotwise-compat [--threads N] [FILE ...], where a file is such as unit/type/list";

struct Comparison {
    file: String,
    expected: usize,
    /// The tests that Valkey passes and we do not.
    missing: Vec<String>,
    run: Run,
}

fn main() -> ExitCode {
    isolate();
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    let threads = match &arguments[..] {
        [flag, _, ..] if flag == "--threads" => arguments.drain(..2).next_back().unwrap_or_default(),
        _ => "1".to_owned(),
    };
    let all = suite::files();
    if let Some(unknown) = arguments.iter().find(|file| !all.contains(file)) {
        eprintln!("{unknown} is not a file of the suite\n{USAGE}");
        return ExitCode::FAILURE;
    }
    let (is_whole, exclusions) = (arguments.is_empty(), Exclusions::load());
    let (pending, done) = (Mutex::new(if is_whole { all } else { arguments }), Mutex::new(Vec::new()));
    let next = || pending.lock().unwrap().pop();
    std::thread::scope(|scope| {
        for _ in 0..FILES_AT_ONCE {
            scope.spawn(|| {
                while let Some(file) = next() {
                    let comparison = compare(file, &threads, &exclusions);
                    done.lock().unwrap().push(comparison);
                }
            });
        }
    });
    report(done.into_inner().unwrap(), &exclusions, &threads, is_whole)
}

/// Starts over in a network namespace with only loopback, because some tests point a server at made-up addresses.
fn isolate() {
    const MARK: &str = "SLOTWISE_COMPAT_IS_ISOLATED";
    if std::env::var_os(MARK).is_none() {
        // It may have to be downloaded first.
        Program::valkey_source();
        let mut command = Command::new("unshare");
        command
            .args(["--map-root-user", "--net", "sh", "-c", r#"ip link set lo up && exec "$@""#, "sh"])
            .env(MARK, "1");
        let cause = command.arg(std::env::current_exe().unwrap()).args(std::env::args_os().skip(1)).exec();
        panic!("cannot run unshare: {cause}");
    }
}

fn compare(file: String, threads: &str, exclusions: &Exclusions) -> Comparison {
    let mut missing = passed_by_valkey(&file);
    let (expected, settings) = (missing.len(), format!("--io-threads {threads}"));
    let skipped: Vec<_> = missing.iter().filter(|test| exclusions.skips(&file, test)).cloned().collect();
    let run = if expected == 0 { Run::default() } else { suite::run(Program::Slotwise, &settings, &file, &skipped) };
    for test in &run.passed {
        missing.iter().position(|name| name == test).map(|position| missing.remove(position));
    }
    Comparison { file, expected, missing, run }
}

/// Valkey's result is kept beside its build.
fn passed_by_valkey(file: &str) -> Vec<String> {
    let path: PathBuf = Program::valkey_source().join("slotwise-baseline").join(file);
    let text = std::fs::read_to_string(&path).unwrap_or_else(|_| {
        let run = suite::run(Program::Valkey, "", file, &[]);
        assert!(run.has_finished, "the suite did not finish against Valkey itself:\n{}", run.output);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, run.passed.join("\n")).unwrap();
        run.passed.join("\n")
    });
    text.lines().map(str::to_owned).collect()
}

fn report(mut comparisons: Vec<Comparison>, exclusions: &Exclusions, threads: &str, is_whole: bool) -> ExitCode {
    comparisons.sort_by(|first, second| first.file.cmp(&second.file));
    let (mut expected, mut excluded, mut failed) = (0, 0, 0);
    for Comparison { file, expected: tests, missing, run } in comparisons.iter().filter(|each| each.expected > 0) {
        let unexplained: Vec<_> = missing.iter().filter(|test| !exclusions.lists(file, test)).collect();
        println!("{file:<40} {:>4} of {tests}", tests - missing.len());
        unexplained.iter().for_each(|test| println!("    FAILED {test}{}", run.complaint_about(test)));
        if !run.has_finished {
            println!("    THE FILE DID NOT FINISH\n{}", run.ending());
        }
        (expected, failed) = (expected + tests, failed + unexplained.len());
        excluded += missing.len() - unexplained.len();
    }
    let passed = expected - excluded - failed;
    let percentage = 100.0 * passed as f64 / expected.max(1) as f64;
    println!("With io-threads {threads}, {passed} of the {expected} tests that Valkey passes: {percentage:.1}%");
    println!("compat: {passed} passed, {failed} failed, {excluded} skipped");
    let is_enough = passed > 0 && (!is_whole || percentage >= REQUIRED_PERCENTAGE);
    if failed == 0 && is_enough { ExitCode::SUCCESS } else { ExitCode::FAILURE }
}
