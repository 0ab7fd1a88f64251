//! A node's pod.

use serde_json::{Value, json};

use super::merge::merge;
use super::{ADMIN_PORT, BUS_PORT, Blueprint, CONFIG, CONTAINER, PORT, PROXY_PORT, REVISION};
use crate::credentials::node_arguments;
use crate::settings::{ConfigFile, Settings, digest};

const USER: u32 = 65532;
/// Time to hand over to a replica, and then to save.
const GRACE_SECONDS: u32 = 120;
/// A pod that is deleted goes on for this long, so that clients are redirected before its address is dead.
const LINGER_SECONDS: u32 = 3;
const CREDENTIALS_FOLDER: &str = "/credentials";

impl Blueprint<'_> {
    /// Changes exactly when pods must be replaced. It covers what the user asked for rather than the pod that is made
    /// of it, so that a newer operator restarts nothing. `spec.config` is left out, since most of it applies live.
    pub fn pod_revision(&self) -> String {
        let spec = self.spec;
        let client_certificates = spec.tls.as_ref().map(|tls| tls.require_client_certificates);
        digest(&(self.image, &spec.resources, &spec.pod_template, spec.storage.is_some(), client_certificates))
    }

    pub(super) fn pod(&self, shard: u16, settings: &Settings) -> Value {
        let mut pod = json!({"spec": self.defaults(shard)});
        merge(&mut pod, &json!(self.spec.pod_template));
        merge(&mut pod, &self.essentials(shard, settings));
        pod
    }

    /// What `spec.podTemplate` may change.
    fn defaults(&self, shard: u16) -> Value {
        let apart = |weight: u8, topology: &str, shard| {
            let term = json!({"topologyKey": topology, "labelSelector": {"matchLabels": self.labels(shard)}});
            json!({"weight": weight, "podAffinityTerm": term})
        };
        let spread = [
            apart(100, "kubernetes.io/hostname", Some(shard)),
            apart(50, "topology.kubernetes.io/zone", Some(shard)),
            apart(5, "kubernetes.io/hostname", None),
        ];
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
            "affinity": {"podAntiAffinity": {"preferredDuringSchedulingIgnoredDuringExecution": spread}},
            "containers": [self.container()],
        })
    }

    fn container(&self) -> Value {
        let probe = |path: &str, period: u32, failures: u32| {
            let request = json!({"path": path, "port": "admin"});
            json!({"httpGet": request, "periodSeconds": period, "timeoutSeconds": 5, "failureThreshold": failures})
        };
        json!({
            "name": CONTAINER,
            "image": self.image,
            "resources": self.spec.resources.clone().unwrap_or_default(),
            "readinessProbe": probe("/readyz", 1, 2),
            "livenessProbe": probe("/livez", 10, 6),
            "lifecycle": {"preStop": {"sleep": {"seconds": LINGER_SECONDS}}},
            "terminationMessagePolicy": "FallbackToLogsOnError",
            "securityContext": {
                "allowPrivilegeEscalation": false,
                "readOnlyRootFilesystem": true,
                "capabilities": {"drop": ["ALL"]},
            },
        })
    }

    /// What it may not.
    fn essentials(&self, shard: u16, settings: &Settings) -> Value {
        let mut config = ConfigFile::new(self.spec, settings.clone());
        if self.spec.tls.is_some() {
            config.base.insert("cluster-preferred-endpoint-type".to_owned(), "hostname".to_owned());
        }
        let from_pod = |name: &str, path: &str| json!({"name": name, "valueFrom": {"fieldRef": {"fieldPath": path}}});
        let container = json!({
            "name": CONTAINER,
            "command": null,
            "args": self.arguments(),
            "env": [from_pod("POD_IP", "status.podIP"), from_pod("POD_NAME", "metadata.name")],
            "ports": [
                {"name": "redis", "containerPort": PORT},
                {"name": "proxy", "containerPort": PROXY_PORT},
                {"name": "bus", "containerPort": BUS_PORT},
                {"name": "admin", "containerPort": ADMIN_PORT},
            ],
            "volumeMounts": [
                {"name": "data", "mountPath": "/data"},
                {"name": "config", "mountPath": "/etc/slotwise", "readOnly": true},
                {"name": "credentials", "mountPath": CREDENTIALS_FOLDER, "readOnly": true},
            ],
        });
        let annotations = json!({CONFIG: config.to_string(), REVISION: self.pod_revision()});
        json!({
            "metadata": {"labels": self.labels(Some(shard)), "annotations": annotations},
            "spec": {"containers": [container], "volumes": self.volumes()},
        })
    }

    fn arguments(&self) -> Vec<String> {
        let listen = match self.spec.tls {
            Some(_) => {
                format!("--port 0 --tls-port {PORT} --cluster-announce-hostname {}", self.host_name("$(POD_NAME)"))
            }
            None => format!("--port {PORT}"),
        };
        let mut line = format!(
            "/etc/slotwise/node.conf {listen} --admin-port {ADMIN_PORT} --dir /data --protected-mode no \
             --proxy-port {PROXY_PORT} --cluster-announce-ip $(POD_IP)"
        );
        for (setting, file) in node_arguments(self.spec.tls.is_some()) {
            line += &format!(" {setting} {CREDENTIALS_FOLDER}/{file}");
        }
        line.split(' ').map(str::to_owned).collect()
    }

    fn volumes(&self) -> Vec<Value> {
        let file = json!({"path": "node.conf", "fieldRef": {"fieldPath": format!("metadata.annotations['{CONFIG}']")}});
        let mut volumes = vec![json!({"name": "config", "downwardAPI": {"items": [file]}})];
        if self.spec.storage.is_none() {
            volumes.push(json!({"name": "data", "emptyDir": {}}));
        }
        let files = node_arguments(self.spec.tls.is_some());
        let items: Vec<Value> = files.into_iter().map(|(_, file)| json!({"key": file, "path": file})).collect();
        let secret = json!({"secretName": self.internal_secret_name(), "items": items, "defaultMode": 0o440});
        volumes.push(json!({"name": "credentials", "secret": secret}));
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

    #[test]
    fn a_pod_template_cannot_change_how_the_node_starts() {
        let node =
            json!({"name": "node", "command": ["x"], "args": ["--port", "1"], "env": [{"name": "TZ", "value": "UTC"}]});
        let (plain, custom) = (cluster(json!({})), cluster(json!({"podTemplate": {"spec": {"containers": [node]}}})));
        let [plain, custom] = [&plain, &custom].map(|it| Blueprint::new(it, "node:1").pod(0, &Settings::new()));
        let [plain, custom] = [&plain, &custom].map(|pod| &pod["spec"]["containers"][0]);
        assert_eq!((&custom["args"], custom.get("command")), (&plain["args"], None));
        assert_eq!(custom["env"].as_array().unwrap().len(), 3);
    }

    /// If this fails, upgrading the operator would restart every node.
    #[test]
    fn the_revision_is_the_same_in_every_release() {
        let cluster = cluster(json!({"tls": {}, "resources": {"limits": {"memory": "1Gi"}}}));
        assert_eq!(Blueprint::new(&cluster, "node:1").pod_revision(), "bdc7e2d197204cf0");
    }
}
