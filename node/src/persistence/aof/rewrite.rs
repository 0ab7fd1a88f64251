//! Writing a new base from a snapshot. One rewrite runs at a time.

use std::fs::{self, File};
use std::io;
use std::sync::atomic::Ordering::SeqCst;
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use slotwise_store::{Keys, LockSet};
use tracing::{error, info};

use super::folder::Folder;
use super::journal::{Commit, Step};
use super::{Aof, AofStatus};
use crate::node::Node;
use crate::persistence::Image;
use crate::process::spawn;

/// The wait after a failure doubles, up to this. It stays short while there is no other way to accept writes.
const LONGEST_RETRY: Duration = Duration::from_secs(3600);
const LONGEST_URGENT_RETRY: Duration = Duration::from_secs(4);

struct Rewrite {
    image: Image,
    folder: Folder,
    origin: u64,
}

/// Rewrites in the background, unless a rewrite is running. `keys` holds all locks, and the data is whole.
pub fn start_rewrite(node: &'static Node, keys: &mut Keys<'_>) -> io::Result<bool> {
    // The thread comes first, because a snapshot cannot be dropped under the locks.
    let (sender, receiver) = mpsc::channel::<Rewrite>();
    spawn("rewrite", move || receiver.into_iter().for_each(|rewrite| rewrite.run(node)))?;
    let folder = Folder::new(&node.settings());
    let mut status = node.aof.status.lock();
    if status.rewriting_since.is_some() {
        return Ok(false);
    }
    (status.rewriting_since, status.is_rewrite_scheduled) = (Some(Instant::now()), false);
    status.rewrites += 1;
    let origin = node.aof.journal.cut(folder.clone(), node.aof.is_on());
    drop(status);
    info!("Background append only file rewriting started");
    Ok(sender.send(Rewrite { image: Image::cut(node, keys, node.log.position()), folder, origin }).is_ok())
}

pub fn rewrite_if_due(node: &'static Node) {
    if node.persistence.is_loading() || !is_due(node, &node.aof.status()) {
        return;
    }
    let mut keys = node.keyspace.lock(LockSet::ALL);
    if !node.persistence.is_loading()
        && let Err(cause) = start_rewrite(node, &mut keys)
    {
        error!("Cannot start a rewrite: {cause}");
    }
}

fn is_due(node: &Node, status: &AofStatus) -> bool {
    let (aof, settings) = (&node.aof, node.settings());
    let (size_bytes, percentage) = (aof.size_bytes.load(SeqCst), u64::from(settings.auto_aof_rewrite_percentage));
    let growth_percentage = size_bytes.saturating_sub(status.base_bytes).saturating_mul(100) / status.base_bytes.max(1);
    let has_grown =
        percentage > 0 && size_bytes > settings.auto_aof_rewrite_min_size && growth_percentage >= percentage;
    let is_wanted = aof.needs_base() || (aof.is_on() && has_grown && !node.shutdown.is_in_progress());
    let longest = if aof.needs_base() { LONGEST_URGENT_RETRY } else { LONGEST_RETRY };
    let delay = longest.min(Duration::from_millis(500_u64 << status.failed_rewrites.min(20)));
    let must_wait = status.failed_rewrites > 0 && status.last_rewrite.is_some_and(|(ended, _)| ended.elapsed() < delay);
    status.rewriting_since.is_none() && (status.is_rewrite_scheduled || (is_wanted && !must_wait))
}

impl Aof {
    /// Rewrites as soon as the running command has ended.
    pub fn schedule_rewrite(&self) {
        self.status.lock().is_rewrite_scheduled = true;
    }

    pub(super) fn wait_for_rewrite(&self) {
        while self.status.lock().rewriting_since.is_some() {
            std::thread::sleep(super::POLL_INTERVAL);
        }
    }
}

impl Rewrite {
    fn run(self, node: &Node) {
        let Self { image, folder, origin } = self;
        let journal = &node.aof.journal;
        let written = folder.create().and_then(|()| {
            let mut file = File::create(folder.temporary_base())?;
            image.write_to(&mut file, || journal.origin() != origin)?;
            file.sync_all()
        });
        if written.is_err() {
            // The writer may be waiting for this very space.
            let _ = fs::remove_file(folder.temporary_base());
        }
        let (done, verdict) = mpsc::channel();
        journal.push(Step::Base { origin, written, done });
        let Commit { result, leftovers } = await_verdict(node, &folder, &verdict);
        // Deleting a big file takes long, so the writer leaves it to us.
        let _ = fs::remove_file(folder.temporary_base());
        folder.remove_unlisted(&leftovers);
        folder.clear_history();
        let mut status = node.aof.status.lock();
        match result {
            Ok(()) => {
                info!("Background AOF rewrite finished successfully");
                status.failed_rewrites = 0;
            }
            Err(cause) if cause.kind() == io::ErrorKind::Interrupted => info!("The AOF rewrite was cancelled"),
            Err(cause) => {
                error!("The AOF rewrite failed, and the files stay as they were: {cause}");
                status.failed_rewrites = status.failed_rewrites.saturating_add(1);
            }
        }
        status.last_rewrite = status.rewriting_since.take().map(|since| (Instant::now(), since.elapsed()));
    }
}

fn await_verdict(node: &Node, folder: &Folder, verdict: &Receiver<Commit>) -> Commit {
    loop {
        match verdict.recv_timeout(Duration::from_secs(1)) {
            Ok(commit) => return commit,
            // The writer cannot get to the base, and may be waiting for the space that it takes.
            Err(_) if node.aof.is_writer_stuck.load(SeqCst) => _ = fs::remove_file(folder.temporary_base()),
            Err(_) => {}
        }
    }
}
