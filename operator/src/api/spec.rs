#![allow(clippy::duplicated_attributes, reason = "several printed columns have the same type")]

use std::collections::BTreeMap;

use k8s_openapi::jiff::SignedDuration;
use kube::CustomResource;
use schemars::JsonSchema;
use serde::{Deserialize, Deserializer, Serialize, de};
use serde_json::{Map, Value};

use super::status::RedisClusterStatus;
use super::{Auth, BackupPolicy, Bootstrap, NetworkPolicy, Proxy, Tls, quantity, rules};
use crate::settings::{DURABILITY, Settings};

/// The cluster that is wanted. Every field is optional.
#[derive(CustomResource, Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[kube(group = "slotwise.dev", version = "v1alpha1", kind = "RedisCluster", shortname = "rdc", namespaced)]
#[kube(doc = "A sharded, replicated, Redis-compatible cluster.", status = "RedisClusterStatus")]
#[kube(scale(
    spec_replicas_path = ".spec.shards",
    status_replicas_path = ".status.shards",
    label_selector_path = ".status.selector"
))]
#[kube(printcolumn(name = "Shards", type_ = "integer", json_path = ".spec.shards"))]
#[kube(printcolumn(name = "Ready", type_ = "string", json_path = ".status.ready"))]
#[kube(printcolumn(name = "Phase", type_ = "string", json_path = ".status.phase"))]
#[kube(printcolumn(name = "Age", type_ = "date", json_path = ".metadata.creationTimestamp"))]
#[kube(printcolumn(name = "Message", type_ = "string", json_path = ".status.message", priority = 1))]
#[serde(rename_all = "camelCase", default)]
pub struct RedisClusterSpec {
    /// How many primaries share the 16,384 slots. Changing it moves slots while the cluster serves.
    #[schemars(range(min = 1, max = rules::MAX_SHARDS))]
    pub shards: i32,

    /// How many replicas follow each primary.
    #[schemars(range(min = 0, max = rules::MAX_REPLICAS))]
    pub replicas_per_shard: i32,

    /// The node image. By default, the one that the operator named when the cluster was created.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(pattern(r"^\S+$"))]
    pub image: Option<String>,

    /// Whether an unset `image` follows the operator's, so that upgrading the operator rolls this cluster too.
    pub follow_operator_image: bool,

    /// CPU and memory of each node. `maxmemory` and `io-threads` follow from these unless `config` sets them.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resources: Option<Resources>,

    /// A volume for each node. Without it, data lives in memory alone.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub storage: Option<Storage>,

    /// Server settings, by their names in redis.conf.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "rules::config")]
    pub config: BTreeMap<String, Scalar>,

    /// With `Sync`, a write is acknowledged only once no failover can lose it.
    pub durability: Durability,

    /// The users that clients log in as.
    pub auth: Auth,

    /// Encrypts client, replication and cluster traffic. `{}` is enough.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub tls: Option<Tls>,

    /// How long clients have to take on a new password, or a new certificate authority of the operator's.
    #[schemars(range(min = 0))]
    pub credential_overlap_seconds: i32,

    /// The Service `<name>-proxy`, for clients that know nothing of clusters.
    pub proxy: Proxy,

    /// Makes `<name>-proxy` an ordinary server: any keys together, and SELECT. It needs `shards: 1`.
    pub cross_slot: bool,

    /// Closes the nodes to all but each other, the operator and those named here.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub network_policy: Option<NetworkPolicy>,

    /// Where backups go, when they are taken and how many are kept.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub backup: Option<BackupPolicy>,

    /// A backup to restore when the cluster is created, whatever its number of shards. It cannot change.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub bootstrap: Option<Bootstrap>,

    /// While true, the operator reports on the cluster and changes nothing.
    pub paused: bool,

    /// A pod template that is merged over the generated one. The server's container is named `node`.
    #[serde(skip_serializing_if = "Map::is_empty")]
    #[schemars(schema_with = "rules::pod_template")]
    pub pod_template: Map<String, Value>,
}

impl Default for RedisClusterSpec {
    fn default() -> Self {
        Self {
            shards: 3,
            replicas_per_shard: 1,
            image: None,
            follow_operator_image: false,
            resources: None,
            storage: None,
            config: BTreeMap::new(),
            durability: Durability::Async,
            auth: Auth::default(),
            tls: None,
            credential_overlap_seconds: 3600,
            proxy: Proxy::default(),
            cross_slot: false,
            network_policy: None,
            backup: None,
            bootstrap: None,
            paused: false,
            pod_template: Map::new(),
        }
    }
}

impl RedisClusterSpec {
    pub fn settings(&self) -> Settings {
        let config = self.config.iter().map(|(name, value)| (name.clone(), value.0.clone()));
        let durability = (self.durability == Durability::Sync).then(|| (DURABILITY.to_owned(), "sync".to_owned()));
        config.chain(durability).collect()
    }

    pub fn credential_overlap(&self) -> SignedDuration {
        SignedDuration::from_secs(self.credential_overlap_seconds.into())
    }
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Resources {
    /// What each node is guaranteed.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "rules::quantities")]
    pub requests: BTreeMap<String, Scalar>,

    /// What each node may use at most.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    #[schemars(schema_with = "rules::quantities")]
    pub limits: BTreeMap<String, Scalar>,
}

impl Resources {
    pub fn memory_limit_bytes(&self) -> Option<f64> {
        quantity::parse(&self.limits.get("memory")?.0)
    }

    pub fn cores(&self) -> Option<f64> {
        quantity::parse(&self.limits.get("cpu").or(self.requests.get("cpu"))?.0)
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct Storage {
    /// The size of each volume, such as `1Gi`. It can grow, but not shrink.
    #[schemars(length(max = 32))]
    pub size: String,

    /// The storage class. By default, the Kubernetes cluster's own default.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253))]
    pub storage_class_name: Option<String>,

    /// What becomes of the volumes when the resource is deleted.
    #[serde(default)]
    pub when_deleted: WhenDeleted,
}

impl Storage {
    pub fn is_larger_than(&self, size: &str) -> bool {
        quantity::parse(&self.size) > quantity::parse(size)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum WhenDeleted {
    #[default]
    Retain,
    Delete,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum Durability {
    Async,
    Sync,
}

/// Text that YAML may have spelled as a number, or as `yes` or `no`.
#[derive(Clone, Debug, PartialEq, Serialize)]
pub struct Scalar(pub String);

impl<'de> Deserialize<'de> for Scalar {
    fn deserialize<D: Deserializer<'de>>(input: D) -> Result<Self, D::Error> {
        match Value::deserialize(input)? {
            Value::String(text) => Ok(Self(text)),
            Value::Number(number) => Ok(Self(number.to_string())),
            Value::Bool(on) => Ok(Self(if on { "yes" } else { "no" }.to_owned())),
            _ => Err(de::Error::custom("expected text or a number")),
        }
    }
}
