//! Removes the backups that a schedule no longer keeps.
//!
//! The status says so first, then the manifest goes, then the parts, and last the resource. Wherever that stops, nothing
//! claims to be a backup that is not whole.

use std::cmp::Reverse;

use kube::api::{DeleteParams, ListParams, Patch, PatchParams, Preconditions};
use kube::core::DeserializeGuard;
use kube::{Api, ResourceExt};
use serde_json::json;

use super::attempts::Failure;
use super::storage;
use crate::api::{Bootstrap, RedisBackup, RedisCluster, S3, TransferPhase};
use crate::kubernetes::operator::Context;
use crate::kubernetes::platform::Kubernetes;
use crate::kubernetes::{Error, unless_gone};

/// Enough to see what goes wrong.
const FAILED_KEPT: usize = 3;

impl Kubernetes<'_> {
    pub(super) async fn expire_backups(&self, scheduled: Vec<&RedisBackup>, keep: i32) -> Result<(), Error> {
        let mut surplus = surplus(scheduled, keep);
        if surplus.is_empty() {
            return Ok(());
        }
        let clusters = self.api::<DeserializeGuard<RedisCluster>>().list(&ListParams::default()).await?;
        let restoring = clusters.into_iter().filter_map(|guarded| guarded.0.ok()).filter(RedisCluster::awaits_restore);
        let in_use: Vec<Bootstrap> = restoring.filter_map(|cluster| cluster.spec.bootstrap).collect();
        surplus.retain(|backup| !in_use.iter().any(|source| is_source(backup, source)));
        for backup in surplus {
            // The version spares one whose label has just been taken off.
            let patch = Patch::Merge(json!({
                "metadata": {"resourceVersion": backup.resource_version()},
                "status": {"phase": TransferPhase::Expired, "message": "The schedule no longer keeps it"},
            }));
            let backups = self.api::<RedisBackup>();
            unless_gone(backups.patch_status(&backup.name_any(), &PatchParams::default(), &patch).await)?;
        }
        Ok(())
    }
}

/// Only a completed backup displaces a completed one, so the last good one stays however many fail.
fn surplus(mut scheduled: Vec<&RedisBackup>, keep: i32) -> Vec<&RedisBackup> {
    // A schedule's names sort by time.
    scheduled.sort_by_key(|backup| Reverse(backup.name_any()));
    let beyond = |phase, kept| scheduled.iter().copied().filter(move |backup| backup.phase() == phase).skip(kept);
    beyond(TransferPhase::Completed, keep.max(1) as usize).chain(beyond(TransferPhase::Failed, FAILED_KEPT)).collect()
}

fn is_source(backup: &RedisBackup, source: &Bootstrap) -> bool {
    let url = backup.status.as_ref().and_then(|status| status.s3.as_ref()).map(S3::url);
    source.backup == backup.metadata.name || (url.is_some() && source.s3.as_ref().map(S3::url) == url)
}

pub async fn delete(context: &Context, backups: &Api<RedisBackup>, backup: &RedisBackup) -> Result<(), Failure> {
    let status = backup.status.clone().unwrap_or_default();
    if let Some(s3) = &status.s3 {
        let namespace = backup.namespace().unwrap_or_default();
        let files = async { Ok::<_, Failure>(storage::open(&context.client, &namespace, s3).await?.delete().await?) };
        match files.await {
            // What made a backup fail may well fail this for ever, and those would pile up.
            Err(failure) if status.size_bytes.is_none() => tracing::warn!("parts may be left: {}", failure.message),
            outcome => outcome?,
        }
    }
    let this_one = DeleteParams::default().preconditions(Preconditions { uid: backup.uid(), resource_version: None });
    unless_gone(backups.delete(&backup.name_any(), &this_one).await)?;
    tracing::info!("deleted, since the schedule no longer keeps it");
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failed_and_unfinished_backups_displace_no_good_one() {
        let phases = ["Completed", "Completed", "Failed", "Failed", "Failed", "Failed", "Expired", "Running"];
        let backup = |(age, phase): (usize, &str)| {
            let metadata = json!({"name": format!("cache-{age}")});
            serde_json::from_value(
                json!({"metadata": metadata, "spec": {"cluster": "cache"}, "status": {"phase": phase}}),
            )
        };
        let backups: Vec<RedisBackup> = phases.into_iter().enumerate().map(|it| backup(it).unwrap()).collect();
        let gone = |keep| surplus(backups.iter().collect(), keep).iter().map(|it| it.name_any()).collect::<Vec<_>>();
        assert_eq!(gone(2), ["cache-2"]);
        assert_eq!(gone(1), ["cache-0", "cache-2"]);
        assert_eq!(gone(0), gone(1));
    }
}
