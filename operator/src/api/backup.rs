//! The `RedisBackup` resource, and the part of a cluster that schedules them.

#![allow(clippy::duplicated_attributes, reason = "several printed columns have the same type")]

use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules;

/// One backup of a cluster. It cannot change.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "slotwise.dev", version = "v1alpha1", kind = "RedisBackup", shortname = "rdb", namespaced)]
#[kube(doc = "A snapshot of every shard of a RedisCluster, in S3-compatible storage.", status = "RedisBackupStatus")]
#[kube(selectable = ".spec.cluster")]
#[kube(printcolumn(name = "Cluster", type_ = "string", json_path = ".spec.cluster"))]
#[kube(printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"))]
#[kube(printcolumn(name = "Keys", type_ = "integer", json_path = ".status.keys"))]
#[kube(printcolumn(name = "Bytes", type_ = "integer", json_path = ".status.sizeBytes"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[kube(printcolumn(name = "Message", type_ = "string", json_path = ".status.message", priority = 1))]
#[schemars(extend("x-kubernetes-validations" = [rules::rule("self == oldSelf", "spec cannot change")]))]
pub struct RedisBackupSpec {
    /// The name of a RedisCluster in this namespace.
    #[schemars(length(max = rules::MAX_NAME_LENGTH), pattern(r"^[a-z][-a-z0-9]*$"))]
    pub cluster: String,

    /// Where to put it. By default, the cluster's `spec.backup.s3`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct S3 {
    /// The service's URL without the bucket, such as `https://s3.eu-west-1.amazonaws.com`.
    #[schemars(length(max = 512), pattern(r"^https?://[-.:\[\]a-zA-Z0-9]+(/[-_./a-zA-Z0-9]*)?$"))]
    pub endpoint: String,

    /// The region that requests are signed for.
    #[serde(default = "default_region")]
    #[schemars(length(max = 64), pattern(r"^[-_a-zA-Z0-9]+$"))]
    pub region: String,

    /// A bucket that exists.
    #[schemars(length(max = 255), pattern(r"^[a-zA-Z0-9][-_.a-zA-Z0-9]*$"))]
    pub bucket: String,

    /// A folder in the bucket.
    #[serde(default, skip_serializing_if = "String::is_empty")]
    #[schemars(pattern(r"^([-_=a-zA-Z0-9][-_.=a-zA-Z0-9]*/?)*$"))]
    pub prefix: String,

    /// A Secret with `AWS_ACCESS_KEY_ID` and `AWS_SECRET_ACCESS_KEY`, and perhaps `AWS_SESSION_TOKEN` and `ca.crt`.
    #[schemars(length(max = 253), pattern(rules::SECRET_NAME))]
    pub secret_name: String,
}

fn default_region() -> String {
    "us-east-1".to_owned()
}

impl S3 {
    /// The bucket and the prefix, as S3 tools take them.
    pub fn url(&self) -> String {
        format!("s3://{}/{}", self.bucket, self.prefix.trim_end_matches('/'))
    }
}

/// How far the backup is.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RedisBackupStatus {
    #[serde(flatten)]
    pub transfer: TransferStatus,

    /// Where its files are. A cluster's `spec.bootstrap.s3` takes this as it is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub s3: Option<S3>,

    /// The size of its files.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub size_bytes: Option<i64>,

    /// How many shards it was taken from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub shards: Option<i32>,
}

/// What backups and restores have in common.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct TransferStatus {
    /// How far it is, in a word.
    pub phase: TransferPhase,

    /// What it is doing or waiting for, or why it failed.
    pub message: String,

    /// When its first attempt began.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub started_at: Option<Time>,

    /// When it completed or failed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub finished_at: Option<Time>,

    /// How many keys it covers, once it is complete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub keys: Option<i64>,

    /// How many attempts have failed.
    pub failures: i32,

    /// When it is tried again.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub retry_at: Option<Time>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum TransferPhase {
    #[default]
    Pending,
    Running,
    Completed,
    Failed,
    Expired,
}

impl RedisBackup {
    pub fn phase(&self) -> TransferPhase {
        self.status.as_ref().map(|status| status.transfer.phase).unwrap_or_default()
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct BackupPolicy {
    /// Where this cluster's backups go, each in a folder of its own.
    pub s3: S3,

    /// When to take one, as a cron expression in UTC: `0 3 * * *`. Without it, only those that you create are taken.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 256), pattern(r"^(@[a-z]+|[-*,/?#0-9a-zA-Z]+( +[-*,/?#0-9a-zA-Z]+){4,5})$"))]
    pub schedule: Option<String>,

    /// How many completed backups of the schedule to keep. Older ones are deleted, with their files.
    #[serde(default = "default_keep")]
    #[schemars(range(min = 1, max = 1000))]
    pub keep: i32,
}

fn default_keep() -> i32 {
    7
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct BackupSummary {
    /// The name of the latest RedisBackup to complete.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_completed: Option<String>,

    /// When it completed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_completed_at: Option<Time>,

    /// The schedule's next time.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub next_at: Option<Time>,

    /// The schedule's first time after which no backup has completed.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub due_since: Option<Time>,
}
