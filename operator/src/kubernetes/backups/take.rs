//! Takes a RedisBackup from pending to completed or failed.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::{Api, ResourceExt};
use slotwise_transfer::{Manifest, Progress};

use super::attempts::Failure;
use super::jobs::{STARTING, State, key};
use super::nodes::Access;
use super::storage;
use crate::api::{RedisBackup, RedisBackupStatus, RedisCluster, RedisClusterStatus, S3};
use crate::kubernetes::operator::Context;
use crate::terminal::counted;

/// They span four minutes, which is time enough for a failover or to put a Secret right.
const MAX_ATTEMPTS: i32 = 9;

/// Returns its next status.
pub async fn advance(context: &Context, backup: &RedisBackup) -> RedisBackupStatus {
    let (jobs, mut status) = (&context.transfers.backups, backup.status.clone().unwrap_or_default());
    let outcome = match jobs.state(backup) {
        Some(State::Running(progress)) => {
            status.transfer.run(progress);
            Ok(())
        }
        // If this status is lost, the next job finds the manifest.
        Some(State::Ended(outcome)) => {
            jobs.remove(&key(backup));
            outcome.map(|manifest| complete(&mut status, &manifest))
        }
        None if status.transfer.is_pausing() => Ok(()),
        None => start(context, backup, &mut status).await,
    };
    if let Err(failure) = outcome {
        status.transfer.fail(failure, MAX_ATTEMPTS);
    }
    status
}

async fn start(context: &Context, backup: &RedisBackup, status: &mut RedisBackupStatus) -> Result<(), Failure> {
    let (namespace, name) = (backup.namespace().unwrap_or_default(), &backup.spec.cluster);
    let cluster = Api::<RedisCluster>::namespaced(context.client.clone(), &namespace).get_opt(name).await?;
    let cluster = cluster.ok_or_else(|| Failure::passing(format!("RedisCluster {name} does not exist")))?;
    // The folder is on record before anything is put in it.
    let Some(s3) = &status.s3 else {
        status.s3 = Some(folder(backup, &cluster)?);
        status.transfer.wait(STARTING);
        return Ok(());
    };
    let Some(seen) = cluster.status.as_ref().filter(|it| it.bootstrapped && !cluster.awaits_restore()) else {
        status.transfer.wait(format!("Waiting for RedisCluster {name} to be created"));
        return Ok(());
    };
    if !is_available(seen) {
        return Err(Failure::passing(format!("RedisCluster {name} does not serve all its slots")));
    }
    let location = storage::open(&context.client, &namespace, s3).await?;
    let source = Access::read(context, &cluster).await?.endpoint(&seen.nodes)?;
    let work = async move |progress: &dyn Progress| -> Result<Manifest, Failure> {
        if let Some(manifest) = location.manifest().await? {
            return Ok(manifest);
        }
        Ok(slotwise_transfer::backup(&source, &location, progress).await?)
    };
    match context.transfers.place_for(&key(&cluster)) {
        Ok(place) => {
            context.transfers.backups.start(backup, key(&cluster), place, work)?;
            status.transfer.run(STARTING);
        }
        Err(reason) => status.transfer.wait(reason),
    }
    Ok(())
}

fn is_available(status: &RedisClusterStatus) -> bool {
    status.conditions.iter().any(|it| it.type_ == "Available" && it.status == "True")
}

/// The uid keeps a backup from passing off the files of an earlier one of its name as its own.
fn folder(backup: &RedisBackup, cluster: &RedisCluster) -> Result<S3, Failure> {
    let base = backup.spec.s3.as_ref().or(cluster.spec.backup.as_ref().map(|policy| &policy.s3));
    let base = base.ok_or_else(|| Failure::passing("neither spec.s3 nor the cluster's spec.backup.s3 is set"))?;
    let ((namespace, name), uid) = (key(backup), backup.uid().unwrap_or_default());
    let prefix = format!("{}/{namespace}/{}/{name}-{uid:.8}", base.prefix.trim_end_matches('/'), backup.spec.cluster);
    Ok(S3 { prefix: prefix.trim_start_matches('/').to_owned(), ..base.clone() })
}

fn complete(status: &mut RedisBackupStatus, manifest: &Manifest) {
    let (keys, shards, url) = (manifest.keys(), manifest.parts.len(), status.s3.as_ref().map(S3::url));
    let saved = format!("{} of {}", counted(keys, "key"), counted(shards as u64, "shard"));
    status.transfer.complete(keys, format!("Saved {saved} in {}", url.unwrap_or_default()));
    status.transfer.finished_at = Some(Time(manifest.finished_at));
    (status.size_bytes, status.shards) = (manifest.bytes().try_into().ok(), shards.try_into().ok());
}
