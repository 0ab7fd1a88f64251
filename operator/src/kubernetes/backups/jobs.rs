//! The transfers that are under way. Each has a thread of its own, so none can hold up a pass or the lease.

use std::collections::BTreeMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use kube::ResourceExt;
use slotwise_transfer::{Event, Manifest, Progress, Stage};
use tokio::runtime::Handle;
use tokio::sync::{OwnedSemaphorePermit, Semaphore, watch};

use super::attempts::Failure;
use super::bootstrap::Loaded;
use crate::kubernetes::notebook::Key;

pub const STARTING: &str = "Starting";
const LONGEST_TIDYING: Duration = Duration::from_secs(10);

pub struct Transfers {
    places: Arc<Semaphore>,
    /// By the RedisBackup.
    pub(super) backups: Jobs<Manifest>,
    /// By the RedisCluster.
    pub(super) restores: Jobs<Loaded>,
}

impl Transfers {
    pub fn new(at_once: u16) -> Self {
        let places = Arc::new(Semaphore::new(at_once.into()));
        Self { places, backups: Jobs(Mutex::default()), restores: Jobs(Mutex::default()) }
    }

    /// The transfer that is reading or filling this cluster, such as `backup nightly`.
    pub fn at_work_on(&self, cluster: &Key) -> Option<String> {
        let backup = self.backups.at_work_on(cluster).map(|name| format!("backup {name}"));
        backup.or_else(|| self.restores.at_work_on(cluster).map(|_| "the restore".to_owned()))
    }

    /// A place for a job, or what to wait for.
    pub(super) fn place_for(&self, cluster: &Key) -> Result<OwnedSemaphorePermit, String> {
        if let Some(other) = self.at_work_on(cluster) {
            return Err(format!("Waiting for {other} to end"));
        }
        let place = Arc::clone(&self.places).try_acquire_owned();
        place.map_err(|_| "Waiting for other clusters' backups and restores to end".to_owned())
    }

    pub fn cancel_restore(&self, cluster: &Key) {
        self.restores.remove(cluster);
    }
}

#[derive(Clone)]
pub enum State<T> {
    Running(String),
    Ended(Result<T, Failure>),
}

/// Dropping it cancels the work.
struct Job<T> {
    uid: Option<String>,
    cluster: Key,
    state: watch::Receiver<State<T>>,
}

pub struct Jobs<T>(Mutex<BTreeMap<Key, Job<T>>>);

pub fn key(resource: &impl ResourceExt) -> Key {
    (resource.namespace().unwrap_or_default(), resource.name_any())
}

impl<T: Clone + Send + Sync + 'static> Jobs<T> {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Key, Job<T>>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn at_work_on(&self, cluster: &Key) -> Option<String> {
        let at_work = |job: &Job<T>| job.cluster == *cluster && matches!(*job.state.borrow(), State::Running(_));
        self.lock().iter().find(|(_, job)| at_work(job)).map(|((_, name), _)| name.clone())
    }

    /// The job of an earlier resource of the same name is cancelled.
    pub fn state(&self, owner: &impl ResourceExt) -> Option<State<T>> {
        let (mut jobs, key) = (self.lock(), key(owner));
        jobs.retain(|other, job| *other != key || job.uid == owner.uid());
        jobs.get(&key).map(|job| job.state.borrow().clone())
    }

    pub fn remove(&self, owner: &Key) {
        self.lock().remove(owner);
    }

    pub fn start(
        &self,
        owner: &impl ResourceExt,
        cluster: Key,
        place: OwnedSemaphorePermit,
        work: impl AsyncFnOnce(&dyn Progress) -> Result<T, Failure> + Send + 'static,
    ) -> Result<(), Failure> {
        let (sender, state) = watch::channel(State::Running(STARTING.to_owned()));
        let span = tracing::Span::current();
        let thread = move || {
            let (_place, _entered) = (place, span.enter());
            let progress = |event: Event<'_>| {
                if let Some(text) = describe(event) {
                    sender.send_replace(State::Running(text));
                }
            };
            let until_cancelled = async {
                tokio::select! {
                    outcome = work(&progress) => outcome,
                    () = sender.closed() => Err(Failure::passing("it was cancelled")),
                }
            };
            match tokio::runtime::Builder::new_current_thread().enable_all().build() {
                Ok(runtime) => runtime.block_on(async {
                    sender.send_replace(State::Ended(until_cancelled.await));
                    tidy_up().await;
                }),
                Err(cause) => _ = sender.send_replace(State::Ended(Err(cannot_start(cause)))),
            }
        };
        std::thread::Builder::new().name("transfer".to_owned()).spawn(thread).map_err(cannot_start)?;
        self.lock().insert(key(owner), Job { uid: owner.uid(), cluster, state });
        Ok(())
    }
}

/// An upload that was cut short leaves a task behind, which tells the storage to drop its pieces.
async fn tidy_up() {
    let (tasks, start) = (Handle::current().metrics(), Instant::now());
    while tasks.num_alive_tasks() > 0 && start.elapsed() < LONGEST_TIDYING {
        tokio::time::sleep(Duration::from_millis(20)).await;
    }
}

fn cannot_start(cause: std::io::Error) -> Failure {
    Failure::passing(format!("cannot start a thread: {cause}"))
}

/// Coarse, since each new text is a write to the API server.
fn describe(event: Event<'_>) -> Option<String> {
    match event {
        Event::Advanced { stage, name, index, count, bytes, total_bytes } => {
            let verb = match stage {
                Stage::Saving => "Saving",
                Stage::Verifying => "Verifying",
                Stage::Loading => "Loading",
            };
            let tenths = total_bytes.and_then(|total| bytes.saturating_mul(10).checked_div(total));
            let share = tenths.map(|tenths| format!(", {}%", tenths.min(10) * 10)).unwrap_or_default();
            Some(format!("{verb} {name} ({} of {count}{share})", index + 1))
        }
        Event::Notice(text) => {
            tracing::info!("{text}");
            None
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use tokio::sync::oneshot;

    use super::*;
    use crate::api::RedisCluster;

    #[tokio::test]
    async fn a_job_holds_its_cluster_and_its_place_until_a_successor_cancels_it() {
        let (transfers, mut owner) = (Transfers::new(1), RedisCluster::new("cache", Default::default()));
        let (cluster, other) = (key(&owner), (String::new(), "other".to_owned()));
        let (alive, ended) = oneshot::channel::<()>();
        let endless = async move |_: &dyn Progress| {
            let _alive = alive;
            std::future::pending().await
        };
        transfers.restores.start(&owner, cluster.clone(), transfers.place_for(&cluster).unwrap(), endless).unwrap();
        assert_eq!(transfers.place_for(&cluster).unwrap_err(), "Waiting for the restore to end");
        assert!(transfers.place_for(&other).unwrap_err().contains("other clusters"));
        assert!(transfers.restores.state(&owner).is_some());

        owner.metadata.uid = Some("successor".to_owned());
        assert!(transfers.restores.state(&owner).is_none() && ended.await.is_err());
        assert!(transfers.places.acquire().await.is_ok() && transfers.at_work_on(&cluster).is_none());
    }
}
