//! The `slotwise` program, as its user sees it.

use std::ffi::OsStr;
use std::fs::{self, File};
use std::path::Path;
use std::process::{Child, Command, Stdio};

use rustix::process::{Pid, Signal, WaitId, WaitIdOptions, kill_process, waitid};
use serde_json::Value;
use slotwise_tests::{Server, eventually};
use tempfile::TempDir;

/// It is killed when dropped, and what it said is shown if the test has failed.
pub struct Tool {
    child: Child,
    folder: TempDir,
}

pub fn url(server: &Server) -> String {
    format!("redis://{}", server.address())
}

pub fn text(path: &Path) -> &str {
    path.to_str().unwrap()
}

/// Gives the folder and the manifest.
pub fn backup(source: &Server) -> (TempDir, Value) {
    let folder = TempDir::new().unwrap();
    let manifest = Tool::start(["backup", &url(source), text(folder.path()), "-o", "json"]).json();
    (folder, manifest)
}

pub fn restore(path: &Path, target: &Server, flags: &[&str]) -> Tool {
    Tool::start([&["restore", text(path), &url(target), "-o", "json"], flags].concat())
}

/// Returns once the snapshots are copied.
pub fn import(sources: &[Server], target: &Server, flags: &[&str]) -> Tool {
    let mut arguments = vec!["import".to_owned(), "-ojson".to_owned(), format!("--to={}", url(target))];
    arguments.extend(sources.iter().map(url).chain(flags.iter().map(|flag| flag.to_string())));
    let mut tool = Tool::start(arguments);
    tool.await_saying("following: ");
    tool
}

impl Tool {
    pub fn start(arguments: impl IntoIterator<Item: AsRef<OsStr>>) -> Self {
        Self::start_with(arguments, &[])
    }

    pub fn start_with(arguments: impl IntoIterator<Item: AsRef<OsStr>>, environment: &[(&str, &str)]) -> Self {
        let (folder, mut command) = (TempDir::new().unwrap(), Command::new(env!("CARGO_BIN_EXE_slotwise")));
        let file = |name| File::create(folder.path().join(name)).unwrap();
        command.args(arguments).env_clear().envs(environment.iter().copied()).current_dir(folder.path());
        let child = command.stdin(Stdio::null()).stdout(file("out")).stderr(file("err")).spawn().unwrap();
        Self { child, folder }
    }

    /// Its standard output.
    pub fn result(&self) -> String {
        fs::read_to_string(self.folder.path().join("out")).unwrap()
    }

    /// Its standard error.
    pub fn said(&self) -> String {
        fs::read_to_string(self.folder.path().join("err")).unwrap()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.try_wait().unwrap().is_none()
    }

    #[track_caller]
    pub fn await_saying(&mut self, words: &str) {
        eventually(words, || !self.is_running() || self.said().contains(words));
        assert!(self.said().contains(words), "it ended without saying {words:?}");
    }

    pub fn signal(&self, signal: Signal) {
        let pid = Pid::from_child(&self.child);
        kill_process(pid, signal).unwrap();
        if signal == Signal::STOP {
            // The other threads run on until the one that got the signal has had its turn.
            waitid(WaitId::Pid(pid), WaitIdOptions::STOPPED | WaitIdOptions::EXITED | WaitIdOptions::NOWAIT).unwrap();
        }
    }

    #[track_caller]
    fn exit_code(&mut self) -> Option<i32> {
        eventually("the tool has ended", || !self.is_running());
        self.child.wait().unwrap().code()
    }

    #[track_caller]
    pub fn succeeds(&mut self) -> String {
        assert_eq!(self.exit_code(), Some(0));
        self.result()
    }

    #[track_caller]
    pub fn json(&mut self) -> Value {
        serde_json::from_str(&self.succeeds()).unwrap()
    }

    #[track_caller]
    pub fn fails_saying(&mut self, words: &str) {
        assert_eq!(self.exit_code(), Some(1));
        assert!(self.said().contains(words), "it did not say {words:?}");
    }

    #[track_caller]
    pub fn cut_over(&mut self) -> Value {
        self.signal(Signal::INT);
        self.json()
    }
}

impl Drop for Tool {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
        if std::thread::panicking() {
            eprintln!("--- slotwise\n{}{}", self.said(), self.result());
        }
    }
}
