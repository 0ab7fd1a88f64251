//! Decides when each cluster gets a pass.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::Pod;
use kube::core::{DeserializeGuard, PartialObjectMeta};
use kube::runtime::controller::{self, Action, Controller};
use kube::runtime::events::Recorder;
use kube::runtime::reflector::ObjectRef;
use kube::runtime::watcher;
use kube::{Api, Client, ResourceExt};
use tracing::Instrument;

use super::objects::{self, Blueprint};
use super::platform::Kubernetes;
use super::{Error, publish};
use crate::api::{RedisCluster, RedisClusterStatus};
use crate::reconcile::reconcile;
use crate::report::Notice;

/// Pods change in bursts; one pass can answer them all.
const DEBOUNCE: Duration = Duration::from_millis(100);
const RETRY: Duration = Duration::from_secs(2);

/// One resource that cannot be read must not end the watch over all the others.
type Guarded = DeserializeGuard<RedisCluster>;

struct Context {
    client: Client,
    recorder: Recorder,
    node_image: String,
}

/// Reconciles the clusters of every namespace, until SIGTERM or Ctrl-C.
pub async fn run(client: Client, node_image: String) {
    let recorder = Recorder::new(client.clone(), objects::MANAGER.into());
    let ours = watcher::Config::default().labels(&format!("{}={}", objects::MANAGED_BY, objects::MANAGER));
    let cluster_of = |pod: PartialObjectMeta<Pod>| {
        Some(ObjectRef::new(pod.labels().get(objects::INSTANCE)?).within(&pod.namespace()?))
    };
    tracing::info!("watching RedisCluster resources; new clusters run {node_image}");
    Controller::new(Api::<Guarded>::all(client.clone()), watcher::Config::default())
        .owns(Api::<PartialObjectMeta<StatefulSet>>::all(client.clone()), ours.clone())
        .watches(Api::all(client.clone()), ours, cluster_of)
        .with_config(controller::Config::default().debounce(DEBOUNCE))
        .shutdown_on_signal()
        .run(traced_pass, |_, _, _| Action::requeue(RETRY), Arc::new(Context { client, recorder, node_image }))
        .for_each(async |outcome| match outcome {
            Ok(_) | Err(controller::Error::ObjectNotFound(_)) => {}
            Err(controller::Error::ReconcilerFailed(error, cluster)) => tracing::warn!("{cluster}: {error}"),
            Err(controller::Error::QueueError(error)) => tracing::warn!("cannot watch: {error}"),
            Err(error) => tracing::warn!("{error}"),
        })
        .await;
}

async fn traced_pass(guarded: Arc<Guarded>, context: Arc<Context>) -> Result<Action, Error> {
    let (namespace, name) = (guarded.namespace().unwrap_or_default(), guarded.name_any());
    let span = tracing::info_span!("cluster", namespace, name);
    if let Err(error) = &guarded.0 {
        span.in_scope(|| tracing::warn!("cannot read the resource: {error}"));
        return Ok(Action::await_change());
    }
    pass(Api::namespaced(context.client.clone(), &namespace), &name, &context).instrument(span).await
}

async fn pass(clusters: Api<RedisCluster>, name: &str, context: &Context) -> Result<Action, Error> {
    // The watch's copy may lag behind the last pass's status, which would repeat its events.
    let Some(cluster) = clusters.get_opt(name).await?.filter(|it| it.metadata.deletion_timestamp.is_none()) else {
        return Ok(Action::await_change());
    };
    let kept_image = cluster.status.as_ref().and_then(|status| status.default_image.as_deref());
    let default_image = kept_image.unwrap_or(&context.node_image);
    let blueprint = Blueprint::new(&cluster, default_image);
    let mut platform = Kubernetes::new(context.client.clone(), &blueprint);
    let outcome = reconcile(&mut platform, &cluster).await;
    let pause = outcome.pause();
    let selector = Some(blueprint.primaries_selector());
    let status = RedisClusterStatus { selector, default_image: Some(default_image.to_owned()), ..outcome.status };
    for notice in outcome.notices {
        publish::event(&context.recorder, &cluster, notice).await;
    }
    platform.label_roles(&status.nodes).await?;
    publish::status(&clusters, &cluster, &status).await?;
    if let Some(notice) = Notice::of_transition(cluster.status.as_ref(), &status) {
        publish::event(&context.recorder, &cluster, notice).await;
    }
    Ok(Action::requeue(pause))
}
