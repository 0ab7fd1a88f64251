//! Writes status and events.

use kube::api::{Patch, PatchParams};
use kube::runtime::events::{Event, EventType, Recorder};
use kube::{Api, ResourceExt};
use serde::Serialize;
use serde_json::json;

use super::Error;
use super::objects::MANAGER;
use super::platform::Object;
use crate::api::{RedisCluster, RedisClusterStatus};
use crate::report::Notice;

/// The API server refuses a longer note.
const MAX_NOTE_BYTES: usize = 1024;

pub async fn status(api: &Api<RedisCluster>, cluster: &RedisCluster, status: &RedisClusterStatus) -> Result<(), Error> {
    if cluster.status.as_ref() == Some(status) {
        return Ok(());
    }
    apply_status(api, cluster, status).await
}

pub async fn apply_status<K: Object>(api: &Api<K>, resource: &K, status: &impl Serialize) -> Result<(), Error> {
    // The uid keeps this from landing on a successor of the same name.
    let patch = json!({
        "apiVersion": K::api_version(&()),
        "kind": K::kind(&()),
        "metadata": {"uid": resource.uid()},
        "status": status,
    });
    let force = PatchParams::apply(MANAGER).force();
    super::unless_gone(api.patch_status(&resource.name_any(), &force, &Patch::Apply(patch)).await)
}

/// An event that cannot be written is not worth failing a pass for.
pub async fn event(recorder: &Recorder, resource: &impl Object, notice: Notice) {
    let Notice { reason, mut message, warning } = notice;
    tracing::info!("{reason}: {message}");
    message.truncate(message.floor_char_boundary(MAX_NOTE_BYTES));
    let type_ = if warning { EventType::Warning } else { EventType::Normal };
    // The recorder folds events of one reason and action into the first one's note.
    let action = format!("Reconcile-{:.8}", crate::settings::digest(&message));
    let event = Event { type_, reason, note: Some(message), action, secondary: None };
    if let Err(error) = recorder.publish(&event, &resource.object_ref(&())).await {
        tracing::warn!("cannot record an event: {error}");
    }
}
