//! One cluster's turn. While it rests, that is a look at its nodes, which costs the API server nothing.

use std::time::{Duration, Instant};

use k8s_openapi::api::core::v1::Secret;
use kube::{Api, ResourceExt};

use super::notebook::{Key, Resting};
use super::objects::Blueprint;
use super::operator::Context;
use super::platform::Kubernetes;
use super::{Error, backups, publish};
use crate::api::{Phase, RedisCluster, RedisClusterStatus};
use crate::reconcile::reconcile;
use crate::report::Notice;

/// Then comes a full pass, for renewals and for whatever a watch has missed.
const LONGEST_REST: Duration = Duration::from_secs(600);

/// Returns the pause until the next one, unless the resource is gone.
pub async fn run(context: &Context, key: &Key, cached: &RedisCluster) -> Result<Option<Duration>, Error> {
    let (resting, disturbed) =
        context.notebook.with(key, |page| (page.resting.take(), std::mem::take(&mut page.disturbed)));
    if let Some(resting) = resting
        && !disturbed
        && still_rests(context, key, cached, &resting).await?
    {
        return Ok(Some(context.notebook.with(key, |page| {
            page.resting = Some(resting);
            page.pace.after_pass(Phase::Ready, false)
        })));
    }
    // The watch's copy may lag behind the last pass's status, which would repeat its events.
    let clusters = Api::<RedisCluster>::namespaced(context.client.clone(), &key.0);
    match clusters.get_opt(&key.1).await?.filter(|it| it.metadata.deletion_timestamp.is_none()) {
        Some(cluster) => full_pass(context, key, &clusters, &cluster).await.map(Some),
        None => {
            forget(context, key);
            Ok(None)
        }
    }
}

pub fn forget(context: &Context, key: &Key) {
    context.notebook.remove(key);
    context.transfers.cancel_restore(key);
    context.metrics.note_cluster(&key.0, &key.1, None);
}

async fn still_rests(context: &Context, key: &Key, cached: &RedisCluster, resting: &Resting) -> Result<bool, Error> {
    let backup_due = backups::time_to_next(cached) == Some(Duration::ZERO);
    if backup_due || resting.version != cached.resource_version() || resting.since.elapsed() > LONGEST_REST {
        return Ok(false);
    }
    let secrets = Api::<Secret>::namespaced(context.client.clone(), &key.0);
    for (name, version) in &resting.secret_versions {
        if secrets.get_metadata_opt(name).await?.and_then(|secret| secret.resource_version()) != *version {
            return Ok(false);
        }
    }
    Ok(resting.rest.holds(cached).await)
}

async fn full_pass(
    context: &Context,
    key: &Key,
    clusters: &Api<RedisCluster>,
    cluster: &RedisCluster,
) -> Result<Duration, Error> {
    let kept_image = cluster.status.as_ref().and_then(|status| status.default_image.as_deref());
    let default_image = kept_image.filter(|_| !cluster.spec.follow_operator_image).unwrap_or(&context.node_image);
    let blueprint = Blueprint::new(cluster, default_image);
    let mut platform = Kubernetes::new(context, &blueprint);
    let mut outcome = reconcile(&mut platform, cluster).await;
    backups::restore(context, cluster, &mut outcome).await;
    outcome.status.backup = platform.backups.take();
    let selector = Some(blueprint.primaries_selector());
    let status = RedisClusterStatus { selector, default_image: Some(default_image.to_owned()), ..outcome.status };
    context.metrics.note_cluster(&key.0, &key.1, Some(&status));
    for notice in outcome.notices {
        publish::event(&context.recorder, cluster, notice).await;
    }
    if !cluster.spec.paused {
        platform.label_roles(&status.nodes).await?;
    }
    publish::status(clusters, cluster, &status).await?;
    if let Some(notice) = Notice::of_transition(cluster.status.as_ref(), &status) {
        publish::event(&context.recorder, cluster, notice).await;
    }
    let (version, secret_versions) = (cluster.resource_version(), platform.secret_versions);
    Ok(context.notebook.with(key, |page| {
        page.resting = outcome.rest.map(|rest| Resting { rest, since: Instant::now(), version, secret_versions });
        page.pace.after_pass(status.phase, cluster.status.as_ref() != Some(&status))
    }))
}
