//! A shard's StatefulSet and disruption budget.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use serde_json::{Value, json};

use super::{Blueprint, REVISION};
use crate::settings::{Settings, digest};

impl Blueprint<'_> {
    /// Covers all of a StatefulSet but its size and settings, which the planner compares itself.
    pub fn set_revision(&self) -> String {
        digest(&(self.pod_revision(), self.spec.storage.as_ref().map(|storage| storage.when_deleted), &self.owner.uid))
    }

    pub fn stateful_set(&self, shard: u16, size: u16, settings: &Settings) -> Value {
        let mut spec = json!({
            "replicas": size,
            "serviceName": self.headless_name(),
            "selector": {"matchLabels": self.labels(Some(shard))},
            "podManagementPolicy": "Parallel",
            // Only the operator knows which pod is safe to restart.
            "updateStrategy": {"type": "OnDelete"},
            "template": self.pod(shard, settings),
        });
        if let Some(storage) = &self.spec.storage {
            let mut claim =
                json!({"accessModes": ["ReadWriteOnce"], "resources": {"requests": {"storage": storage.size}}});
            if let Some(class) = &storage.storage_class_name {
                claim["storageClassName"] = json!(class);
            }
            spec["volumeClaimTemplates"] = json!([{"metadata": {"name": "data"}, "spec": claim}]);
            // Scaling a StatefulSet by hand must not cost data. The operator deletes the claims of nodes that it removes.
            spec["persistentVolumeClaimRetentionPolicy"] =
                json!({"whenDeleted": storage.when_deleted, "whenScaled": "Retain"});
        }
        let mut set = self.object::<StatefulSet>(&format!("{}-{shard}", self.name), Some(shard), spec);
        set["metadata"]["annotations"][REVISION] = json!(self.set_revision());
        set
    }

    pub fn budget(&self, shard: u16) -> Value {
        let spec = json!({"maxUnavailable": 1, "selector": {"matchLabels": self.labels(Some(shard))}});
        self.object::<PodDisruptionBudget>(&format!("{}-{shard}", self.name), Some(shard), spec)
    }
}
