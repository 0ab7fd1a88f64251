//! A cluster's `spec.backup`: makes a RedisBackup when one is due, and sums them up.

use std::time::Duration;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;
use kube::api::{ListParams, PostParams};

use super::attempts::now;
use super::controller::Guarded;
use super::{SCHEDULED_BY, cron};
use crate::api::{BackupSummary, Phase, RedisBackup, RedisBackupSpec, RedisCluster, TransferPhase};
use crate::kubernetes::platform::Kubernetes;
use crate::kubernetes::{Error, unless_gone};

/// How long a ready cluster may rest before a backup is due. Any other gets its passes anyway.
pub fn time_to_next(cluster: &RedisCluster) -> Option<Duration> {
    let next =
        cluster.status.as_ref().filter(|status| status.phase == Phase::Ready)?.backup.as_ref()?.next_at.as_ref()?;
    Some(next.0.duration_since(Timestamp::now()).try_into().unwrap_or_default())
}

impl Kubernetes<'_> {
    /// Of the times that passed while the operator was away, the first is made up for.
    pub(in crate::kubernetes) async fn keep_backups(&mut self) -> Result<(), Error> {
        let cluster = self.blueprint.cluster;
        let Some(policy) = &cluster.spec.backup else {
            self.backups = None;
            return Ok(());
        };
        let of_cluster = ListParams::default().fields(&format!("spec.cluster={}", self.blueprint.name));
        let listed = self.api::<Guarded>().list(&of_cluster).await?;
        let backups: Vec<RedisBackup> = listed.into_iter().filter_map(|guarded| guarded.0.ok()).collect();
        let is_scheduled = |it: &&RedisBackup| it.labels().get(SCHEDULED_BY).is_some_and(|by| self.is_uid(by));
        let scheduled: Vec<&RedisBackup> = backups.iter().filter(is_scheduled).collect();

        let (now, mut summary) = (now(), self.backups.clone().unwrap_or_default());
        let next = policy.schedule.as_ref().map(|schedule| cron::next_after(schedule, now.0)).transpose();
        if let Some(due) = summary.next_at.take().filter(|time| *time <= now && policy.schedule.is_some()) {
            if scheduled.iter().all(|it| !matches!(it.phase(), TransferPhase::Pending | TransferPhase::Running)) {
                self.create_backup(due.0).await?;
            }
            summary.due_since.get_or_insert(due);
        }
        summary.next_at = next.as_ref().ok().copied().flatten().map(Time);
        note_completions(&mut summary, &backups);
        self.backups = Some(summary);
        self.expire_backups(scheduled, policy.keep).await?;
        next.map(drop).map_err(|cause| Error::Schedule(cause.to_string()))
    }

    fn is_uid(&self, text: &str) -> bool {
        self.blueprint.cluster.metadata.uid.as_deref() == Some(text)
    }

    /// It has no owner, so it outlives the cluster. Its name makes this safe to repeat.
    async fn create_backup(&self, due: Timestamp) -> Result<(), Error> {
        let cluster = self.blueprint.name.clone();
        let name = format!("{cluster}-{}", due.strftime("%Y%m%d-%H%M%S"));
        let mut backup = RedisBackup::new(&name, RedisBackupSpec { cluster, s3: None });
        backup.labels_mut().insert(SCHEDULED_BY.to_owned(), self.blueprint.cluster.uid().unwrap_or_default());
        match self.api::<RedisBackup>().create(&PostParams::default(), &backup).await {
            Err(kube::Error::Api(status)) if status.is_already_exists() => Ok(()),
            outcome => unless_gone(outcome),
        }
    }
}

fn note_completions(summary: &mut BackupSummary, backups: &[RedisBackup]) {
    for backup in backups.iter().filter(|it| it.phase() == TransferPhase::Completed) {
        let time = backup.status.as_ref().and_then(|status| status.transfer.finished_at.clone());
        if time > summary.last_completed_at {
            (summary.last_completed, summary.last_completed_at) = (Some(backup.name_any()), time);
        }
    }
    if summary.next_at.is_none() || summary.due_since <= summary.last_completed_at {
        summary.due_since = None;
    }
}
