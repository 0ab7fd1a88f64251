//! Copies live servers into a target, and follows their writes until cut-over.
//!
//! Each source's `feed` reads its snapshot and its replication stream, and translates each command into `change`s. One
//! `session` takes them in order, and has the `planner` decide on the writes.
//!
//! A write is replayed only where that is sure to do what it did at the source. It is not if its keys are in different
//! slots, if one of them belongs to another source, or if the target may have let one expire while we lagged. The key is
//! then stale: it is `fetch`ed whole, with the source's offset, and its writes up to that offset are passed over.
//!
//! When it is unknown what the target has, the keys that we wrote are deleted, and all is copied again. So no write is
//! lost, and none is applied twice.

mod change;
mod feed;
mod fetch;
mod follower;
mod ledger;
mod planner;
mod probe;
mod report;
mod session;
mod source;
mod streams;
mod translate;

use std::sync::OnceLock;
use std::time::Duration;

pub use report::{Clash, Imported, Lag, SourceLag, SourceState};
use tokio::time::{Instant, sleep};

use self::ledger::Ledger;
use self::session::Session;
use self::source::Source;
use crate::server::Cluster;
use crate::target::{Libraries, Target};
use crate::{Endpoint, Error, Event, Existing, Progress};

/// Also how long a source's slots must stand still before it is copied again.
const RESTART_PAUSE: Duration = Duration::from_secs(2);

/// When an import ends: once `request` is ready, the sources have had no writes for `quiet`, and the target has all.
pub struct CutOver<F> {
    pub request: F,
    pub quiet: Duration,
}

/// Each source is a server, or any node of a cluster. If several have a key, the first of them wins.
///
/// After the start, servers that cannot be reached are waited for without limit.
pub async fn import(
    sources: &[Endpoint],
    target: &Endpoint,
    existing: Existing,
    cut_over: CutOver<impl Future<Output = ()> + Send>,
    progress: &dyn Progress,
) -> Result<Imported, Error> {
    let (sources, target) = (sources.iter().map(Cluster::new).collect::<Vec<_>>(), Cluster::new(target));
    let (found, mut opened) = (Source::find_all(&sources).await?, Target::open(target.clone()).await?);
    if let Some(source) = found.iter().find(|source| opened.includes(&source.run_id)) {
        return Err(Error::Unsupported(format!("{} is both a source and the target", source.name)));
    }
    let had_keys = opened.admit(existing).await?;
    let job = Job { sources, target, had_keys, quiet: cut_over.quiet, requested_at: OnceLock::new(), progress };
    let note_request = async {
        cut_over.request.await;
        job.requested_at.get_or_init(Instant::now);
        std::future::pending().await
    };
    tokio::select! {
        outcome = job.run(found, opened) => outcome,
        never = note_request => never,
    }
}

struct Job<'a> {
    sources: Vec<Cluster>,
    target: Cluster,
    /// Whether the target had keys of its own.
    had_keys: bool,
    quiet: Duration,
    requested_at: OnceLock<Instant>,
    progress: &'a dyn Progress,
}

impl Job<'_> {
    async fn run(&self, mut sources: Vec<Source>, mut target: Target) -> Result<Imported, Error> {
        let mut libraries = Libraries::default();
        loop {
            let mut ledger = Ledger::default();
            let mut cause = match Session::new(self, sources, target, &mut ledger, &mut libraries).run().await {
                Err(cause) => cause,
                imported => return imported,
            };
            let mut told = String::new();
            (sources, target) = loop {
                if !cause.is_transient() {
                    return Err(cause);
                }
                let notice = format!("{cause}; everything will be copied again");
                if notice != told {
                    self.notice(&notice);
                    told = notice;
                }
                match self.start_over(&ledger).await {
                    Ok(fresh) => break fresh,
                    Err(error) => cause = error,
                }
                sleep(RESTART_PAUSE).await;
            };
            libraries.start_over();
        }
    }

    /// Deletes nothing until the sources are there to be copied again.
    async fn start_over(&self, ledger: &Ledger) -> Result<(Vec<Source>, Target), Error> {
        let mut sources = Source::find_all(&self.sources).await?;
        loop {
            sleep(RESTART_PAUSE).await;
            let before = std::mem::replace(&mut sources, Source::find_all(&self.sources).await?);
            if before.iter().map(Source::slots).eq(sources.iter().map(Source::slots)) {
                break;
            }
        }
        let mut target = Target::open(self.target.clone()).await?;
        target.delete_where(&|key| ledger.has_seen(key)).await?;
        Ok((sources, target))
    }

    fn notice(&self, sentence: &str) {
        self.progress.report(Event::Notice(sentence));
    }
}
