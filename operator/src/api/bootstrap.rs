//! The backup that a new cluster starts from.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{RedisCluster, S3, TransferPhase, TransferStatus, rules};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct Bootstrap {
    /// The name of a RedisBackup in this namespace.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(rules::SECRET_NAME))]
    pub backup: Option<String>,

    /// Or where a backup's files are: `prefix` is the folder with its `manifest.json`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RestoreStatus {
    #[serde(flatten)]
    pub transfer: TransferStatus,

    /// The generation of the spec with which it failed. Any other is tried again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub failed_generation: Option<i64>,
}

impl RestoreStatus {
    pub fn is_complete(&self) -> bool {
        self.transfer.phase == TransferPhase::Completed
    }
}

impl RedisCluster {
    /// Whether it has yet to get all of the backup that it starts from.
    pub fn awaits_restore(&self) -> bool {
        let restore = self.status.as_ref().and_then(|status| status.restore.as_ref());
        self.spec.bootstrap.is_some() && !restore.is_some_and(RestoreStatus::is_complete)
    }
}
