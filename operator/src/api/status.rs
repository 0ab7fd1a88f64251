use std::fmt;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::{Condition, Time};
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::{BackupSummary, RestoreStatus};

/// What the operator last saw. Nothing in it changes while the cluster is at rest.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct RedisClusterStatus {
    /// The generation of the spec that this status describes.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub observed_generation: Option<i64>,

    /// What the operator is doing, in a word.
    pub phase: Phase,

    /// What the operator is doing or waiting for, in a sentence.
    pub message: String,

    /// How many shards own slots.
    pub shards: i32,

    /// Ready nodes out of those wanted, such as `6/6`.
    pub ready: String,

    /// Selects the primaries' pods, one for each shard.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub selector: Option<String>,

    /// The image that nodes run while `spec.image` is unset.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub default_image: Option<String>,

    /// Whether slots have ever been assigned.
    pub bootstrapped: bool,

    /// Present while slots are to be moved.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub reshard: Option<Reshard>,

    /// Every node, by shard.
    pub nodes: Vec<NodeStatus>,

    /// Primaries that no longer answer, as last seen, until another node has their slots.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub missing: Vec<NodeStatus>,

    /// The last time that slots were served again without their keys.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub last_data_loss: Option<DataLoss>,

    /// When the nodes' certificate expires.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub certificate_expires: Option<Time>,

    /// The state of its backups, with `spec.backup`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<BackupSummary>,

    /// How far the restore of `spec.bootstrap` is.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub restore: Option<RestoreStatus>,

    /// `Ready`: the spec is met. `Available`: every slot is served.
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["type"]))]
    pub conditions: Vec<Condition>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
pub enum Phase {
    #[default]
    Creating,
    Restoring,
    Healing,
    Scaling,
    Resharding,
    Updating,
    Blocked,
    Paused,
    Ready,
}

impl fmt::Display for Phase {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        fmt::Debug::fmt(self, out)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Reshard {
    /// The number of shards that it leads to.
    pub to_shards: i32,
    /// Slots that have reached their new owner.
    pub slots_moved: i32,
    /// Slots that it moves in all.
    pub slots_total: i32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub struct DataLoss {
    /// When the slots were given to an empty node.
    pub time: Time,
    /// The slots whose keys are lost, such as `0-5461`.
    pub slots: String,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct NodeStatus {
    /// The name of its pod.
    pub name: String,
    /// Whether it is a serving primary or a replica in sync.
    pub ready: bool,
    /// Absent while the node does not answer.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub role: Option<Role>,
    /// Its id in `CLUSTER NODES`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub id: Option<String>,
    /// Where clients reach it.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub address: Option<String>,
    /// The Kubernetes node that it runs on.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub host: Option<String>,
    /// The slots that it owns, such as `0-5461`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub slots: Option<String>,
    /// Under `Sync`, the ids of this primary's replicas that have every acknowledged write.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub in_sync: Vec<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "lowercase")]
pub enum Role {
    Primary,
    Replica,
}

impl Role {
    pub fn as_str(self) -> &'static str {
        match self {
            Self::Primary => "primary",
            Self::Replica => "replica",
        }
    }
}
