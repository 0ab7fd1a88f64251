//! A node's pod.

use serde_json::{Value, json};

use super::merge::merge;
use super::{ADMIN_PORT, BUS_PORT, Blueprint, CONFIG, CONTAINER, PASSWORD_KEY, PORT, REVISION};
use crate::settings::{ConfigFile, Settings, digest};

const USER: u32 = 65532;
/// Time to hand over to a replica, and then to save.
const GRACE_SECONDS: u32 = 120;

impl Blueprint<'_> {
    /// Changes exactly when pods must be replaced. `spec.config` is left out, since most of it applies live.
    pub fn pod_revision(&self) -> String {
        digest(&self.unstamped_pod(0, &Settings::new()))
    }

    pub(super) fn pod(&self, shard: u16, settings: &Settings) -> Value {
        let mut pod = self.unstamped_pod(shard, settings);
        pod["metadata"]["annotations"][REVISION] = json!(self.pod_revision());
        pod
    }

    fn unstamped_pod(&self, shard: u16, settings: &Settings) -> Value {
        let mut pod = json!({"spec": self.pod_spec(shard)});
        merge(&mut pod, &json!(self.spec.pod_template));
        let config = ConfigFile::new(self.spec, settings.clone()).to_string();
        merge(&mut pod, &json!({"metadata": {"labels": self.labels(Some(shard)), "annotations": {CONFIG: config}}}));
        pod
    }

    fn pod_spec(&self, shard: u16) -> Value {
        let apart = json!({"topologyKey": "kubernetes.io/hostname", "labelSelector": {"matchLabels": self.labels(Some(shard))}});
        json!({
            "automountServiceAccountToken": false,
            "enableServiceLinks": false,
            "terminationGracePeriodSeconds": GRACE_SECONDS,
            "securityContext": {
                "runAsNonRoot": true,
                "runAsUser": USER,
                "runAsGroup": USER,
                "fsGroup": USER,
                "seccompProfile": {"type": "RuntimeDefault"},
            },
            "affinity": {"podAntiAffinity": {
                "preferredDuringSchedulingIgnoredDuringExecution": [{"weight": 100, "podAffinityTerm": apart}],
            }},
            "containers": [self.container()],
            "volumes": self.volumes(),
        })
    }

    fn container(&self) -> Value {
        let mut arguments = format!(
            "/etc/slotwise/node.conf --port {PORT} --admin-port {ADMIN_PORT} --dir /data --protected-mode no \
             --cluster-announce-ip $(POD_IP)"
        );
        let mut mounts = vec![
            json!({"name": "data", "mountPath": "/data"}),
            json!({"name": "config", "mountPath": "/etc/slotwise", "readOnly": true}),
        ];
        if self.spec.auth.enabled {
            arguments += &format!(" --requirepass-file /auth/{PASSWORD_KEY} --masterauth-file /auth/{PASSWORD_KEY}");
            mounts.push(json!({"name": "auth", "mountPath": "/auth", "readOnly": true}));
        }
        let probe = |path: &str, period: u32, failures: u32| {
            let request = json!({"path": path, "port": "admin"});
            json!({"httpGet": request, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures})
        };
        json!({
            "name": CONTAINER,
            "image": self.image,
            "args": arguments.split(' ').collect::<Vec<_>>(),
            "env": [{"name": "POD_IP", "valueFrom": {"fieldRef": {"fieldPath": "status.podIP"}}}],
            "ports": [
                {"name": "redis", "containerPort": PORT},
                {"name": "bus", "containerPort": BUS_PORT},
                {"name": "admin", "containerPort": ADMIN_PORT},
            ],
            "resources": self.spec.resources.clone().unwrap_or_default(),
            "readinessProbe": probe("/readyz", 2, 2),
            "livenessProbe": probe("/livez", 10, 6),
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
            "volumeMounts": mounts,
        })
    }

    fn volumes(&self) -> Vec<Value> {
        let file = json!({"path": "node.conf", "fieldRef": {"fieldPath": format!("metadata.annotations['{CONFIG}']")}});
        let mut volumes = vec![json!({"name": "config", "downwardAPI": {"items": [file]}})];
        if self.spec.storage.is_none() {
            volumes.push(json!({"name": "data", "emptyDir": {}}));
        }
        if let Some(name) = self.secret_name() {
            let items = json!([{"key": PASSWORD_KEY, "path": PASSWORD_KEY}]);
            volumes.push(json!({"name": "auth", "secret": {"secretName": name, "items": items, "defaultMode": 0o440}}));
        }
        volumes
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::api::RedisCluster;

    fn cluster(spec: Value) -> RedisCluster {
        RedisCluster::new("cache", serde_json::from_value(spec).unwrap())
    }

    #[test]
    fn only_what_needs_a_restart_changes_the_revision() {
        let revision = |spec| Blueprint::new(&cluster(spec), "node:1").pod_revision();
        let plain = revision(json!({}));
        assert_eq!(
            plain,
            revision(json!({"shards": 7, "replicasPerShard": 2, "config": {"hz": 20}, "image": "node:1"}))
        );
        assert_eq!(revision(json!({"storage": {"size": "1Gi"}})), revision(json!({"storage": {"size": "2Gi"}})));
        assert_ne!(plain, revision(json!({"image": "node:2"})));
        assert_ne!(plain, revision(json!({"resources": {"limits": {"memory": "1Gi"}}})));
        assert_ne!(plain, revision(json!({"podTemplate": {"metadata": {"labels": {"team": "a"}}}})));
    }

    #[test]
    fn a_pod_template_cannot_move_a_pod_out_of_its_shard() {
        let labels = json!({"slotwise.dev/shard": "9", "team": "a"});
        let cluster =
            cluster(json!({"podTemplate": {"metadata": {"labels": labels, "annotations": {CONFIG: "port 1"}}}}));
        let metadata = &Blueprint::new(&cluster, "node:1").pod(2, &Settings::new())["metadata"];
        assert_eq!(
            (&metadata["labels"]["slotwise.dev/shard"], &metadata["labels"]["team"]),
            (&json!("2"), &json!("a"))
        );
        assert!(!metadata["annotations"][CONFIG].to_string().contains("port 1"));
    }
}
