//! The Kubernetes objects that make up a cluster. Pure: spec in, manifests out.

mod access;
mod merge;
mod network;
mod pod;
mod shard;

use std::collections::BTreeMap;

use k8s_openapi::apimachinery::pkg::apis::meta::v1::OwnerReference;
use kube::api::ObjectMeta;
use kube::{Resource, ResourceExt};
use serde_json::{Value, json};

use super::pods::annotation;
use crate::api::{RedisCluster, RedisClusterSpec, Role};
use crate::settings::digest;

pub const MANAGER: &str = "slotwise-operator";
pub const CONTAINER: &str = "node";
pub const PORT: u16 = 6379;
pub const PROXY_PORT: u16 = 6380;
pub const BUS_PORT: u16 = 16379;
pub const ADMIN_PORT: u16 = 9121;

pub const MANAGED_BY: &str = "app.kubernetes.io/managed-by";
pub const INSTANCE: &str = "app.kubernetes.io/instance";
pub const SHARD: &str = "slotwise.dev/shard";
pub const ROLE: &str = "slotwise.dev/role";

/// The digest of what an object was made from. Comparing it spares a write, and the API server's defaults.
pub const REVISION: &str = "slotwise.dev/revision";
/// A pod's configuration file, which is mounted from this annotation.
pub const CONFIG: &str = "slotwise.dev/config";
pub const RESTART_FOR: &str = "slotwise.dev/restart-for";
/// Changed only to make the kubelet refresh the pod's credentials.
pub const CREDENTIALS: &str = "slotwise.dev/credentials";

pub struct Blueprint<'a> {
    pub name: String,
    pub namespace: String,
    pub cluster: &'a RedisCluster,
    pub spec: &'a RedisClusterSpec,
    image: &'a str,
    owner: OwnerReference,
}

impl<'a> Blueprint<'a> {
    pub fn new(cluster: &'a RedisCluster, default_image: &'a str) -> Self {
        Self {
            name: cluster.name_any(),
            namespace: cluster.namespace().unwrap_or_default(),
            cluster,
            spec: &cluster.spec,
            image: cluster.spec.image.as_deref().unwrap_or(default_image),
            owner: OwnerReference { controller: Some(true), ..cluster.owner_ref(&()).unwrap_or_default() },
        }
    }

    pub fn selector(&self) -> String {
        format!("{MANAGED_BY}={MANAGER},{INSTANCE}={}", self.name)
    }

    pub fn primaries_selector(&self) -> String {
        format!("{},{ROLE}={}", self.selector(), Role::Primary.as_str())
    }

    pub fn owns(&self, labels: &BTreeMap<String, String>) -> bool {
        labels.get(MANAGED_BY).is_some_and(|manager| manager == MANAGER) && labels.get(INSTANCE) == Some(&self.name)
    }

    pub fn is_predecessor(&self, owner: &OwnerReference) -> bool {
        owner.kind == self.owner.kind && owner.name == self.name && owner.uid != self.owner.uid
    }

    pub fn is_same(found: &ObjectMeta, wanted: &Value) -> bool {
        annotation(found, REVISION) == wanted["metadata"]["annotations"][REVISION].as_str()
    }

    /// These are selectors too, so they must never change.
    fn labels(&self, shard: Option<u16>) -> Value {
        let mut labels = json!({"app.kubernetes.io/name": "slotwise", MANAGED_BY: MANAGER, INSTANCE: self.name});
        if let Some(shard) = shard {
            labels[SHARD] = json!(shard.to_string());
        }
        labels
    }

    fn object<K: k8s_openapi::Resource>(&self, name: &str, shard: Option<u16>, spec: Value) -> Value {
        json!({
            "apiVersion": K::API_VERSION,
            "kind": K::KIND,
            "metadata": {
                "name": name,
                "labels": self.labels(shard),
                "annotations": {REVISION: digest(&(&spec, &self.owner.uid))},
                "ownerReferences": [self.owner],
            },
            "spec": spec,
        })
    }
}
