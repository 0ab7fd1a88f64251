//! Decides when each cluster gets a pass.

use std::sync::Arc;
use std::time::{Duration, Instant};

use futures::StreamExt;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod, Secret, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::core::{DeserializeGuard, PartialObjectMeta};
use kube::runtime::controller::{self, Action, Controller};
use kube::runtime::reflector::ObjectRef;
use kube::runtime::watcher;
use kube::{Api, ResourceExt};
use tokio::sync::watch;
use tracing::Instrument;

use super::notebook::Key;
use super::operator::Context;
use super::platform::Object;
use super::{Error, backups, objects, pass};
use crate::api::RedisCluster;

/// Pods change in bursts; one pass can answer them all.
const DEBOUNCE: Duration = Duration::from_millis(100);
/// Bounds memory and open connections. A node that never answers holds a place for seconds only.
const PASSES_AT_ONCE: u16 = 16;
const PASS_DEADLINE: Duration = Duration::from_secs(300);

/// One resource that cannot be read must not end the watch over all the others.
type Guarded = DeserializeGuard<RedisCluster>;

/// Reconciles the clusters of one namespace, or of all.
pub async fn run(context: Arc<Context>, namespace: Option<String>, host_changes: watch::Receiver<()>) {
    let scope = Scope { context: &context, namespace };
    let host_changes = futures::stream::unfold(host_changes, |mut changes| async move {
        changes.changed().await.ok()?;
        Some(((), changes))
    });
    type Follow = fn(&Scope, Controller<Guarded>) -> Controller<Guarded>;
    let follows: [Follow; 7] = [
        follow::<StatefulSet>,
        follow::<Pod>,
        follow::<PersistentVolumeClaim>,
        follow::<PodDisruptionBudget>,
        follow::<Service>,
        follow::<Secret>,
        follow::<NetworkPolicy>,
    ];
    let bare = Controller::new(scope.api::<Guarded>(), watcher::Config::default());
    let mut outcomes = follows
        .into_iter()
        .fold(bare, |controller, follow| follow(&scope, controller))
        .reconcile_all_on(host_changes)
        .with_config(controller::Config::default().debounce(DEBOUNCE).concurrency(PASSES_AT_ONCE))
        .run(traced_pass, retry, Arc::clone(&context))
        .boxed_local();
    while let Some(outcome) = outcomes.next().await {
        match outcome {
            Ok(_) => {}
            Err(controller::Error::ObjectNotFound(gone)) => {
                pass::forget(&context, &(gone.namespace.clone().unwrap_or_default(), gone.name.clone()));
            }
            Err(controller::Error::ReconcilerFailed(error, cluster)) => tracing::warn!("{cluster}: {error}"),
            Err(controller::Error::QueueError(error)) => tracing::warn!("cannot watch: {error}"),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

struct Scope<'a> {
    context: &'a Arc<Context>,
    namespace: Option<String>,
}

impl Scope<'_> {
    fn api<K: Object>(&self) -> Api<K> {
        let client = self.context.client.clone();
        match &self.namespace {
            Some(namespace) => Api::namespaced(client, namespace),
            None => Api::all(client),
        }
    }
}

/// Watches the metadata of our own objects of one kind, and keeps none of it.
fn follow<K: Object + Send + 'static>(scope: &Scope, controller: Controller<Guarded>) -> Controller<Guarded> {
    let ours = watcher::Config::default().labels(&format!("{}={}", objects::MANAGED_BY, objects::MANAGER));
    let context = Arc::clone(scope.context);
    controller.watches(scope.api::<PartialObjectMeta<K>>(), ours, move |object| {
        let (namespace, name) = (object.namespace()?, object.labels().get(objects::INSTANCE)?);
        context.notebook.disturb((namespace.clone(), name.clone()));
        Some(ObjectRef::new(name).within(&namespace))
    })
}

fn key(cluster: &Guarded) -> Key {
    (cluster.namespace().unwrap_or_default(), cluster.name_any())
}

fn retry(cluster: Arc<Guarded>, _: &Error, context: Arc<Context>) -> Action {
    Action::requeue(context.notebook.with(&key(&cluster), |page| page.pace.after_failure()))
}

async fn traced_pass(guarded: Arc<Guarded>, context: Arc<Context>) -> Result<Action, Error> {
    let (key, start) = (key(&guarded), Instant::now());
    let span = tracing::info_span!("cluster", namespace = key.0.as_str(), cluster = key.1.as_str());
    let cached = match &guarded.0 {
        Ok(cached) => cached,
        Err(error) => {
            span.in_scope(|| tracing::warn!("cannot read the resource: {error}"));
            pass::forget(&context, &key);
            return Ok(Action::await_change());
        }
    };
    let pass = pass::run(&context, &key, cached).instrument(span);
    let outcome = tokio::time::timeout(PASS_DEADLINE, pass).await.unwrap_or(Err(Error::Timeout));
    context.metrics.note_pass(start.elapsed(), outcome.is_err());
    let longest = backups::time_to_next(cached).map_or(Duration::MAX, |left| left + DEBOUNCE);
    Ok(outcome?.map_or_else(Action::await_change, |pause| Action::requeue(pause.min(longest))))
}
