//! Saving to the RDB file. One save runs at a time.

use std::io;
use std::path::PathBuf;
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use slotwise_store::{Keys, LockSet};
use tracing::{error, info};

use super::Image;
use crate::clock;
use crate::files::replace_file;
use crate::node::Node;

const RETRY_DELAY: Duration = Duration::from_secs(5);

#[derive(Debug, Clone, Default)]
pub struct SaveStatus {
    pub running_since: Option<Instant>,
    /// How many saves have ended, well or not.
    pub attempts: u64,
    pub successes: u64,
    pub last_attempt: Option<(Instant, Duration)>,
    pub saved_at_seconds: i64,
    /// The count of changes that the file includes.
    pub saved_changes: u64,
    pub is_scheduled: bool,
    pub(super) is_scheduled_if_saving: bool,
}

struct Save {
    image: Image,
    path: PathBuf,
    changes: u64,
}

/// Saves in the background, unless a save is running. `keys` holds all locks.
pub fn start_save(node: &'static Node, keys: &mut Keys<'_>) -> io::Result<bool> {
    // The thread comes first, because a snapshot cannot be dropped under the locks.
    let (sender, receiver) = std::sync::mpsc::channel::<Save>();
    crate::process::spawn("save", move || receiver.into_iter().for_each(|save| drop(save.run(node))))?;
    Ok(Save::begin(node, keys).is_some_and(|save| sender.send(save).is_ok()))
}

/// Saves on the calling thread, which holds no lock.
pub fn save_instead_of_any_other(node: &'static Node) -> io::Result<()> {
    loop {
        node.persistence.cancel_save_and_wait();
        let save = Save::begin(node, &mut node.keyspace.lock(LockSet::ALL));
        match save {
            Some(save) => {
                // The caller is told of a failure, so that stops no writes.
                let had_failed = node.persistence.has_failed();
                return save.run(node).inspect_err(|_| node.persistence.has_failed.store(had_failed, SeqCst));
            }
            None if node.persistence.is_loading() => return Ok(()),
            None => {}
        }
    }
}

pub fn save_if_due(node: &'static Node) {
    let (settings, status) = (node.settings(), node.persistence.status());
    let changes = node.stats.changes().saturating_sub(status.saved_changes);
    let age_seconds = (clock::now_seconds() - status.saved_at_seconds).max(0) as u64;
    let has_failed = node.persistence.has_failed();
    let is_wanted = status.is_scheduled
        || (!settings.save.is_empty() && (status.is_scheduled_if_saving || has_failed))
        || settings.save.iter().any(|rule| changes >= rule.changes && age_seconds > rule.seconds);
    let must_wait = has_failed && status.last_attempt.is_some_and(|(ended, _)| ended.elapsed() < RETRY_DELAY);
    if is_wanted
        && !must_wait
        && status.running_since.is_none()
        && !node.shutdown.is_in_progress()
        && let Err(cause) = start_save(node, &mut node.keyspace.lock(LockSet::ALL))
    {
        error!("Cannot start a save: {cause}");
    }
}

impl super::Persistence {
    /// Saves as soon as the running save has ended.
    pub fn schedule_save(&self) {
        self.status.lock().is_scheduled = true;
    }

    /// Says whether one was scheduled.
    pub fn unschedule_save(&self) -> bool {
        std::mem::take(&mut self.status.lock().is_scheduled)
    }
}

impl Save {
    fn begin(node: &'static Node, keys: &mut Keys<'_>) -> Option<Self> {
        let mut status = node.persistence.status.lock();
        if status.running_since.is_some() || node.persistence.is_loading() {
            return None;
        }
        (status.running_since, status.is_scheduled, status.is_scheduled_if_saving) =
            (Some(Instant::now()), false, false);
        node.persistence.is_save_cancelled.store(false, SeqCst);
        drop(status);
        let settings = node.settings();
        let image = Image::cut(node, keys, node.log.position());
        Some(Self { image, path: settings.dir.join(&settings.dbfilename), changes: node.stats.changes() })
    }

    fn run(self, node: &Node) -> io::Result<()> {
        let persistence = &node.persistence;
        let is_cancelled = || persistence.is_save_cancelled.load(SeqCst);
        let result = replace_file(&self.path, |file| self.image.write_to(file, is_cancelled));
        let mut status = persistence.status.lock();
        match &result {
            Ok(()) => {
                info!("DB saved on disk");
                (status.saved_at_seconds, status.saved_changes) = (clock::now_seconds(), self.changes);
                status.successes += 1;
                persistence.has_failed.store(false, SeqCst);
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => info!("The save was cancelled"),
            Err(cause) => {
                error!("Cannot save {}: {cause}", self.path.display());
                persistence.has_failed.store(true, SeqCst);
            }
        }
        status.last_attempt = status.running_since.take().map(|since| (Instant::now(), since.elapsed()));
        status.attempts += 1;
        persistence.save_ended.notify_all();
        node.clients.wake_waiting();
        result
    }
}
