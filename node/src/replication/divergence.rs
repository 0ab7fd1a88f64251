//! A replica that could not apply one of its primary's commands.
//!
//! It holds neither its primary's data nor, if that was in a transaction, any earlier state of it. So it gives up its
//! place in the history: it confirms nothing more, stands in no election, and is whole again only after a full sync.

use slotwise_config::Settings;
use slotwise_store::LockSet;
use tracing::{error, warn};

use super::Replication;
use super::role::Upstream;
use crate::dispatch::Error;
use crate::node::Node;

/// Which command failed, and how.
#[derive(Debug, Clone, thiserror::Error)]
#[error("this copy has diverged from its primary, since {0}")]
pub struct Divergence(pub(super) String);

impl Replication {
    pub fn divergence(&self) -> Option<Divergence> {
        self.divergence.lock().clone()
    }

    /// For every order to lead, however forceful.
    pub fn check_promotion(&self, settings: &Settings) -> Result<(), Error> {
        match self.divergence() {
            Some(divergence) if !settings.replica_promote_diverged => {
                Err(Error::new(format_args!("{divergence}. To promote it all the same, set replica-promote-diverged")))
            }
            _ => Ok(()),
        }
    }

    /// The data has been replaced, or has been accepted as it is.
    pub(super) fn end_divergence(&self) {
        *self.divergence.lock() = None;
    }

    /// Call under the failed command's locks, so that no promotion comes first.
    pub(super) fn note_divergence(&self, divergence: &Divergence) {
        error!("== CRITICAL == Asking for a full sync: {divergence}");
        *self.divergence.lock() = Some(divergence.clone());
    }
}

impl Node {
    pub(super) fn leave_history(&self, upstream: &Upstream) {
        let _locks = self.keyspace.lock(LockSet::ALL);
        if self.replication.divergence().is_none() {
            return;
        }
        upstream.status.lock().heard_at = None;
        self.log.restart_at(None);
        self.void_confirmations();
        if let Some(Err(cause)) = self.cluster.as_ref().map(|cluster| cluster.give_up_copy()) {
            warn!("Cannot give up this copy: {cause}");
        }
    }
}
