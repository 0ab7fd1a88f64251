//! `nodes.conf` on disk, and the thread that keeps it up to date.

use std::fs::{File, TryLockError};
use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use parking_lot::MutexGuard;
use slotwise_cluster::Topology;
use tracing::{error, info};

use super::Cluster;
use crate::files::replace_file;

const RETRY_INTERVAL: Duration = Duration::from_millis(250);

pub(super) struct StateFile {
    path: PathBuf,
    /// A file of its own, since a lock would not survive the replacement of `nodes.conf`.
    _lock: File,
}

/// Changes of the topology are numbered as they happen.
#[derive(Default)]
pub(super) struct Revisions {
    pub latest: u64,
    /// The last that must be on disk before anything more is sent.
    pub promised: u64,
    /// The last that must be on disk before the engine's terms are acted on.
    pub behind_terms: u64,
    pub saved: u64,
    /// The last that could not be written, and why.
    pub failed: Option<(u64, String)>,
}

impl Revisions {
    /// Up to which revision packets may leave.
    pub fn released(&self, is_best_effort: bool) -> u64 {
        let given_up = self.failed.as_ref().filter(|_| is_best_effort).map(|(revision, _)| *revision);
        given_up.unwrap_or(self.saved)
    }
}

impl StateFile {
    pub fn lock(path: &Path) -> Result<Self, String> {
        let cannot = |cause| format!("cannot lock {}: {cause}", path.display());
        let absolute = std::path::absolute(path).map_err(cannot)?;
        let lock = File::create(absolute.with_added_extension("lock")).map_err(cannot)?;
        match lock.try_lock() {
            Ok(()) => Ok(Self { path: absolute, _lock: lock }),
            Err(TryLockError::WouldBlock) => Err(format!(
                "another node is using {}: give each its own dir or cluster-config-file",
                absolute.display()
            )),
            Err(TryLockError::Error(cause)) => Err(cannot(cause)),
        }
    }

    /// `None` for a node that has never run.
    pub fn read(&self) -> Result<Option<Topology>, String> {
        let path = self.path.display();
        match std::fs::read_to_string(&self.path) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => Ok(None),
            Err(cause) => Err(format!("cannot read {path}: {cause}")),
            Ok(text) if text.is_empty() => Ok(None),
            Ok(text) => Topology::from_file(&text).map(Some).map_err(|cause| format!("{path} is damaged: {cause}")),
        }
    }

    pub fn write(&self, text: &str) -> Result<(), String> {
        replace_file(&self.path, |file| file.write_all(text.as_bytes()))
            .map_err(|cause| format!("cannot write {}: {cause}", self.path.display()))
    }
}

impl Cluster {
    /// Changes that come during one write go out together in the next.
    pub(super) fn keep_saving(&self) {
        let mut state = self.state.lock();
        loop {
            self.saving.wait_while(&mut state, |state| state.revisions.saved == state.revisions.latest);
            let (revision, text) = (state.revisions.latest, self.ports.file_text(state.engine.topology()));
            let failure = MutexGuard::unlocked(&mut state, || self.file.write(&text)).err();
            let had_failed = state.revisions.failed.take().is_some();
            match failure {
                None if had_failed => info!("The cluster state is being saved again"),
                Some(ref cause) if !had_failed => error!("The cluster state is not being saved: {cause}"),
                _ => {}
            }
            self.saving.notify_all();
            if let Some(cause) = failure {
                state.revisions.failed = Some((revision, cause));
                self.wake_bus();
                MutexGuard::unlocked(&mut state, || std::thread::sleep(RETRY_INTERVAL));
            } else {
                state.revisions.saved = revision;
                self.running.get().into_iter().for_each(|running| state.publish_terms(running.node));
                self.wake_bus();
            }
        }
    }

    /// Writes the file even if nothing has changed.
    pub fn save(&self) -> Result<(), String> {
        self.state.lock().revisions.latest += 1;
        self.saving.notify_all();
        self.wait_until_saved()
    }

    /// As [`wait_until_saved`](Self::wait_until_saved), unless a failure is to be overlooked.
    pub(super) fn wait_as_configured(&self) -> Result<(), String> {
        self.wait_until_saved().or_else(|cause| if self.state.lock().is_best_effort { Ok(()) } else { Err(cause) })
    }

    pub(super) fn wait_until_saved(&self) -> Result<(), String> {
        let mut state = self.state.lock();
        let wanted = state.revisions.latest;
        while state.revisions.saved < wanted {
            if let Some((_, cause)) = state.revisions.failed.as_ref().filter(|(revision, _)| *revision >= wanted) {
                return Err(cause.clone());
            }
            self.saving.wait(&mut state);
        }
        Ok(())
    }
}
