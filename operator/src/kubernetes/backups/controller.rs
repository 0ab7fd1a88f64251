//! Decides when each RedisBackup gets a look, and writes what comes of it.

use std::sync::Arc;
use std::time::Duration;

use futures::StreamExt;
use kube::core::DeserializeGuard;
use kube::runtime::controller::{self, Action, Controller};
use kube::runtime::watcher;
use kube::{Api, ResourceExt};
use tracing::Instrument;

use super::jobs::key;
use super::{retention, take};
use crate::api::{RedisBackup, RedisBackupStatus, TransferPhase};
use crate::kubernetes::operator::Context;
use crate::kubernetes::{Error, publish};
use crate::report::Notice;

const LOOKS_AT_ONCE: u16 = 16;
const LOOK_DEADLINE: Duration = Duration::from_secs(60);
const WHILE_RUNNING: Duration = Duration::from_secs(1);
const WHILE_PENDING: Duration = Duration::from_secs(3);
const AFTER_AN_ERROR: Duration = Duration::from_secs(10);
const WHILE_UNDELETED: Duration = Duration::from_secs(60);

/// One resource that cannot be read must not end the watch over all the others.
pub(super) type Guarded = DeserializeGuard<RedisBackup>;

/// Sees to the backups of one namespace, or of all.
pub async fn run(context: Arc<Context>, namespace: Option<String>) {
    let client = context.client.clone();
    let backups: Api<Guarded> = match namespace {
        Some(namespace) => Api::namespaced(client, &namespace),
        None => Api::all(client),
    };
    let mut outcomes = Controller::new(backups, watcher::Config::default())
        .with_config(controller::Config::default().concurrency(LOOKS_AT_ONCE))
        .run(traced_look, |_, _, _| Action::requeue(AFTER_AN_ERROR), Arc::clone(&context))
        .boxed_local();
    while let Some(outcome) = outcomes.next().await {
        match outcome {
            Ok(_) => {}
            Err(controller::Error::ObjectNotFound(gone)) => {
                context.transfers.backups.remove(&(gone.namespace.clone().unwrap_or_default(), gone.name.clone()));
            }
            Err(controller::Error::ReconcilerFailed(error, backup)) => tracing::warn!("{backup}: {error}"),
            Err(controller::Error::QueueError(error)) => tracing::warn!("cannot watch backups: {error}"),
            Err(error) => tracing::warn!("{error}"),
        }
    }
}

async fn traced_look(guarded: Arc<Guarded>, context: Arc<Context>) -> Result<Action, Error> {
    let key = key(&*guarded);
    let span = tracing::info_span!("backup", namespace = key.0.as_str(), backup = key.1.as_str());
    let pause = match &guarded.0 {
        Ok(cached) if matches!(cached.phase(), TransferPhase::Completed | TransferPhase::Failed) => None,
        Ok(cached) => {
            let look = look(&context, cached).instrument(span);
            tokio::time::timeout(LOOK_DEADLINE, look).await.unwrap_or(Err(Error::Timeout))?
        }
        Err(error) => {
            span.in_scope(|| tracing::warn!("cannot read the resource: {error}"));
            None
        }
    };
    if pause.is_none() {
        context.transfers.backups.remove(&key);
    }
    Ok(pause.map_or_else(Action::await_change, Action::requeue))
}

/// Returns the pause until the next one, if there is more to do.
async fn look(context: &Context, cached: &RedisBackup) -> Result<Option<Duration>, Error> {
    let (namespace, name) = key(cached);
    let backups = Api::<RedisBackup>::namespaced(context.client.clone(), &namespace);
    // The watch's copy may lag behind the last look's status, which would repeat its work.
    let Some(backup) = backups.get_opt(&name).await?.filter(|it| it.metadata.deletion_timestamp.is_none()) else {
        return Ok(None);
    };
    let before = backup.status.clone().unwrap_or_default();
    let status = match backup.phase() {
        TransferPhase::Completed | TransferPhase::Failed => return Ok(None),
        TransferPhase::Pending | TransferPhase::Running => take::advance(context, &backup).await,
        TransferPhase::Expired => match retention::delete(context, &backups, &backup).await {
            Ok(()) => return Ok(None),
            Err(failure) => {
                let mut status = before.clone();
                status.transfer.message = format!("Its files cannot be deleted yet: {}", failure.message);
                status
            }
        },
    };
    if status != before {
        publish::apply_status(&backups, &backup, &status).await?;
        if let Some(notice) = notice(&before, &status) {
            publish::event(&context.recorder, &backup, notice).await;
        }
    }
    Ok(match status.transfer.phase {
        TransferPhase::Pending => Some(WHILE_PENDING),
        TransferPhase::Running => Some(WHILE_RUNNING),
        TransferPhase::Expired => Some(WHILE_UNDELETED),
        TransferPhase::Completed | TransferPhase::Failed => {
            // The cluster's status and its retention follow.
            context.notebook.disturb((backup.namespace().unwrap_or_default(), backup.spec.cluster.clone()));
            None
        }
    })
}

fn notice(before: &RedisBackupStatus, after: &RedisBackupStatus) -> Option<Notice> {
    let (before, after) = (&before.transfer, &after.transfer);
    let (reason, warning) = match after.phase {
        TransferPhase::Completed => ("Completed", false),
        TransferPhase::Failed => ("Failed", true),
        TransferPhase::Expired => ("NotDeleted", true),
        _ if after.failures > before.failures => ("AttemptFailed", true),
        TransferPhase::Running if before.phase != after.phase => ("Started", false),
        _ => return None,
    };
    Some(Notice { reason: reason.to_owned(), message: after.message.clone(), warning })
}
