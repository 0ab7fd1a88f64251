//! Fills a new cluster from `spec.bootstrap`.
//!
//! Once the cluster is whole and seen to be empty, the status records the start. From then on its data is the restore's
//! own, and the restore may be repeated over it. It counts as complete only if every primary is the same process as
//! when the last attempt began, and every replica has caught up. Until then, clients have no Service.

use std::collections::BTreeMap;

use kube::{Api, ResourceExt};
use slotwise_transfer::{Archive, Existing, Progress, Summary};

use super::attempts::Failure;
use super::jobs::{STARTING, State, key};
use super::nodes::Access;
use super::storage;
use crate::api::{
    NodeStatus, Phase, RedisBackup, RedisCluster, RedisClusterStatus, RestoreStatus, S3, TransferPhase, TransferStatus,
};
use crate::kubernetes::operator::Context;
use crate::node::Mark;
use crate::observation::Place;
use crate::reconcile::Outcome;
use crate::report::Notice;

/// By the name of the node.
type Marks = BTreeMap<String, Mark>;

#[derive(Clone)]
pub struct Loaded {
    summary: Summary,
    /// Of the primaries, before the first write.
    marks: Marks,
}

/// Takes the restore a step further, if the cluster awaits one, and corrects what the pass made of the cluster.
pub async fn restore(context: &Context, cluster: &RedisCluster, outcome: &mut Outcome) {
    if !cluster.awaits_restore() || cluster.spec.paused {
        context.transfers.cancel_restore(&key(cluster));
    }
    if !cluster.awaits_restore() {
        return;
    }
    let mut restore = outcome.status.restore.take().unwrap_or_default();
    let gave_up = restore.failed_generation.is_some() && restore.failed_generation == cluster.metadata.generation;
    if outcome.status.phase == Phase::Ready && !gave_up {
        let attempt = Attempt { context, cluster, nodes: &outcome.status.nodes };
        let failure = attempt.advance(&mut restore.transfer).await.err();
        if let Some(failure) = failure.clone() {
            context.transfers.cancel_restore(&key(cluster));
            restore.transfer.fail(failure, i32::MAX);
        }
        let failed = restore.transfer.phase == TransferPhase::Failed;
        restore.failed_generation = cluster.metadata.generation.filter(|_| failed);
        if failure.is_some() || restore.is_complete() {
            let reason = if failure.is_some() { "RestoreFailed" } else { "Restored" }.to_owned();
            outcome.notices.push(Notice {
                reason,
                message: restore.transfer.message.clone(),
                warning: failure.is_some(),
            });
        }
    }
    withhold(cluster, &mut outcome.status, &restore);
    (outcome.status.restore, outcome.rest) = (Some(restore), None);
}

/// Even the pass that completes the restore is not ready: the next one makes the Services.
fn withhold(cluster: &RedisCluster, status: &mut RedisClusterStatus, restore: &RestoreStatus) {
    let TransferStatus { phase, message, retry_at, .. } = &restore.transfer;
    let mut reason = None;
    if status.phase == Phase::Ready {
        (status.phase, status.message, reason) = match phase {
            TransferPhase::Failed => (Phase::Blocked, format!("The restore failed: {message}"), Some("RestoreFailed")),
            _ if retry_at.is_some() => (Phase::Blocked, message.clone(), Some("RestoreFailed")),
            _ => (Phase::Restoring, message.clone(), Some("Restoring")),
        };
    }
    for condition in &mut status.conditions {
        let (reason, message) = match (condition.type_.as_str(), reason) {
            ("Ready", Some(reason)) => (reason, status.message.as_str()),
            ("Available", _) => ("NotRestored", "The backup of spec.bootstrap has not been restored"),
            _ => continue,
        };
        (condition.status, condition.reason) = ("False".to_owned(), reason.to_owned());
        condition.message = message.to_owned();
        // It has been false from the start.
        if let Some(before) = cluster.status.iter().flat_map(|it| &it.conditions).find(|it| it.type_ == condition.type_)
        {
            condition.last_transition_time = before.last_transition_time.clone();
        }
    }
}

/// One pass's look at a cluster that is whole.
struct Attempt<'a> {
    context: &'a Context,
    cluster: &'a RedisCluster,
    nodes: &'a [NodeStatus],
}

impl Attempt<'_> {
    async fn advance(&self, status: &mut TransferStatus) -> Result<(), Failure> {
        match self.context.transfers.restores.state(self.cluster) {
            Some(State::Running(progress)) => status.run(progress),
            Some(State::Ended(outcome)) => self.finish(outcome?, status).await?,
            None if status.is_pausing() => {}
            None => self.start(status).await?,
        }
        Ok(())
    }

    async fn start(&self, status: &mut TransferStatus) -> Result<(), Failure> {
        let (context, cluster) = (self.context, self.cluster);
        let Some(source) = self.source().await? else {
            status.wait("Waiting for the backup to complete");
            return Ok(());
        };
        let location = storage::open(&context.client, &cluster.namespace().unwrap_or_default(), &source).await?;
        let access = Access::read(context, cluster).await?;
        if status.started_at.is_none() {
            self.require_empty(&access).await?;
            status.run(STARTING);
            return Ok(());
        }
        let (marks, target) = (self.marks(&access).await?, access.endpoint(self.nodes)?);
        let work = async move |progress: &dyn Progress| -> Result<Loaded, Failure> {
            let archive = Archive::Backup(location);
            let summary = slotwise_transfer::restore(&archive, &target, Existing::Replace, progress).await?;
            Ok(Loaded { summary, marks })
        };
        match context.transfers.place_for(&key(cluster)) {
            Ok(place) => {
                context.transfers.restores.start(cluster, key(cluster), place, work)?;
                status.run(STARTING);
            }
            Err(reason) => status.wait(reason),
        }
        Ok(())
    }

    /// None while the backup is being taken.
    async fn source(&self) -> Result<Option<S3>, Failure> {
        let Some(bootstrap) = &self.cluster.spec.bootstrap else { return Ok(None) };
        let Some(name) = &bootstrap.backup else { return Ok(bootstrap.s3.clone()) };
        let backups = Api::<RedisBackup>::namespaced(self.context.client.clone(), &key(self.cluster).0);
        let backup = backups.get_opt(name).await?;
        let backup = backup.ok_or_else(|| Failure::passing(format!("RedisBackup {name} does not exist")))?;
        match backup.phase() {
            TransferPhase::Pending | TransferPhase::Running => Ok(None),
            TransferPhase::Completed => Ok(backup.status.and_then(|status| status.s3)),
            phase => Err(Failure::passing(format!("RedisBackup {name} is in phase {phase:?}"))),
        }
    }

    /// Volumes outlive their resource, so a new one may stand for a cluster that has served.
    async fn require_empty(&self, access: &Access) -> Result<(), Failure> {
        for node in self.primaries() {
            if !access.connect(node).await?.is_empty().await? {
                return Err(Failure::lasting(format!(
                    "node {} holds data already, which is left as it is. Create the resource again: without \
                     spec.bootstrap to serve that data, or without its volumes to restore",
                    node.name
                )));
            }
        }
        Ok(())
    }

    async fn finish(&self, loaded: Loaded, status: &mut TransferStatus) -> Result<(), Failure> {
        let access = Access::read(self.context, self.cluster).await?;
        let marks = self.marks(&access).await?;
        check(&loaded, &marks)?;
        for replica in self.nodes.iter().filter(|node| node.slots.is_none()) {
            let primary = marks.iter().find(|(name, _)| shard_of(name) == shard_of(&replica.name));
            let offset = access.connect(replica).await?.mark().await?.offset;
            if primary.is_none_or(|(_, primary)| offset < primary.offset) {
                status.run("Waiting for the replicas to catch up");
                return Ok(());
            }
        }
        let Summary { keys, expired_keys, function_libraries, .. } = loaded.summary;
        let libraries = format!("{function_libraries} function libraries");
        status.complete(keys, format!("Restored {keys} keys and {libraries}; {expired_keys} more keys had expired"));
        Ok(())
    }

    fn primaries(&self) -> impl Iterator<Item = &NodeStatus> {
        self.nodes.iter().filter(|node| node.slots.is_some())
    }

    async fn marks(&self, access: &Access) -> Result<Marks, Failure> {
        let mut marks = Marks::new();
        for node in self.primaries() {
            marks.insert(node.name.clone(), access.connect(node).await?.mark().await?);
        }
        Ok(marks)
    }
}

fn shard_of(node: &str) -> Option<u16> {
    Some(Place::of_node(node)?.shard)
}

/// Whether all that was in the backup is still in the primaries.
fn check(loaded: &Loaded, marks: &Marks) -> Result<(), Failure> {
    if let Some((database, keys)) = loaded.summary.skipped_databases.first_key_value() {
        return Err(Failure::lasting(format!(
            "the cluster has no database {database}, where the backup has {keys} keys"
        )));
    }
    for (name, before) in &loaded.marks {
        let Some(after) = marks.get(name).filter(|after| after.lineage == before.lineage) else {
            return Err(Failure::passing(format!(
                "node {name} was replaced during the restore, and may have lost keys"
            )));
        };
        if after.evicted_keys > before.evicted_keys {
            return Err(Failure::lasting(format!("node {name} evicted keys; give the cluster more memory or shards")));
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_restore_counts_only_if_no_key_can_have_gone() {
        let marks = |lineage: &str, evicted_keys| {
            Marks::from([("cache-0-0".to_owned(), Mark { lineage: lineage.to_owned(), offset: 0, evicted_keys })])
        };
        let mut loaded = Loaded { summary: Summary::default(), marks: marks("first", 3) };
        let is_lasting = |loaded: &Loaded, marks| check(loaded, &marks).err().map(|failure| failure.lasting);
        assert_eq!(is_lasting(&loaded, marks("first", 3)), None);
        assert_eq!(is_lasting(&loaded, marks("second", 0)), Some(false));
        assert_eq!(is_lasting(&loaded, Marks::new()), Some(false));
        assert_eq!(is_lasting(&loaded, marks("first", 4)), Some(true));
        loaded.summary.skipped_databases.insert(1, 20);
        assert_eq!(is_lasting(&loaded, marks("first", 3)), Some(true));
    }
}
