//! How a transfer's status follows its attempts.

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::{SignedDuration, Timestamp};

use super::storage;
use crate::api::{TransferPhase, TransferStatus};
use crate::{kubernetes, node};

const LONGEST_PAUSE_SECONDS: i64 = 60;
/// A message may quote whatever a server answered.
const MAX_MESSAGE_BYTES: usize = 600;

#[derive(Clone, Debug)]
pub struct Failure {
    pub message: String,
    /// Whether trying again would only repeat it.
    pub lasting: bool,
}

impl Failure {
    pub fn passing(message: impl ToString) -> Self {
        let mut message = message.to_string();
        message.truncate(message.floor_char_boundary(MAX_MESSAGE_BYTES));
        Self { message, lasting: false }
    }

    pub fn lasting(message: impl ToString) -> Self {
        Self { lasting: true, ..Self::passing(message) }
    }
}

impl From<slotwise_transfer::Error> for Failure {
    fn from(error: slotwise_transfer::Error) -> Self {
        match error {
            // A Secret or a bucket's policy can be put right meanwhile.
            slotwise_transfer::Error::Storage(cause) => Self::passing(storage::explain(&cause)),
            error if error.is_transient() => Self::passing(error),
            error => Self::lasting(error),
        }
    }
}

impl From<kubernetes::Error> for Failure {
    fn from(error: kubernetes::Error) -> Self {
        Self::passing(error)
    }
}

impl From<kube::Error> for Failure {
    fn from(error: kube::Error) -> Self {
        kubernetes::Error::Api(error).into()
    }
}

impl From<node::Error> for Failure {
    fn from(error: node::Error) -> Self {
        Self::passing(format!("a node does not answer: {error}"))
    }
}

/// A status keeps whole seconds, and must equal what is read back.
pub fn now() -> Time {
    Time(Timestamp::from_second(Timestamp::now().as_second()).unwrap_or_default())
}

impl TransferStatus {
    pub(super) fn is_pausing(&self) -> bool {
        self.retry_at.as_ref().is_some_and(|time| *time > now())
    }

    pub(super) fn wait(&mut self, reason: impl Into<String>) {
        (self.phase, self.message) = (TransferPhase::Pending, reason.into());
        (self.retry_at, self.finished_at) = (None, None);
    }

    pub(super) fn run(&mut self, progress: impl Into<String>) {
        self.wait(progress);
        self.phase = TransferPhase::Running;
        self.started_at.get_or_insert_with(now);
    }

    pub(super) fn complete(&mut self, keys: u64, message: String) {
        (self.phase, self.message) = (TransferPhase::Completed, message);
        (self.keys, self.finished_at) = (keys.try_into().ok(), Some(now()));
    }

    pub(super) fn fail(&mut self, failure: Failure, max_attempts: i32) {
        self.failures = self.failures.saturating_add(1);
        if failure.lasting || self.failures >= max_attempts {
            (self.phase, self.message) = (TransferPhase::Failed, failure.message);
            (self.retry_at, self.finished_at) = (None, Some(now()));
        } else {
            self.wait(format!("Trying again after a failure: {}", failure.message));
            let seconds = 2i64.saturating_pow(self.failures.unsigned_abs()).min(LONGEST_PAUSE_SECONDS);
            self.retry_at = Some(Time(now().0 + SignedDuration::from_secs(seconds)));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_passing_failure_is_tried_again_until_the_attempts_are_used_up() {
        let mut status = TransferStatus::default();
        for _ in 0..99 {
            status.fail(Failure::passing("no answer"), 100);
            assert_eq!((status.phase, status.retry_at.is_some()), (TransferPhase::Pending, true));
        }
        assert!(status.is_pausing() && status.retry_at.as_ref().unwrap().0 <= now().0 + SignedDuration::from_mins(1));
        status.fail(Failure::passing("no answer"), 100);
        assert_eq!((status.phase, &*status.message, status.is_pausing()), (TransferPhase::Failed, "no answer", false));
    }
}
