//! Who may reach a cluster's pods.

use k8s_openapi::api::networking::v1::{NetworkPolicy, NetworkPolicyPeer};
use serde_json::{Value, json};

use super::{ADMIN_PORT, BUS_PORT, Blueprint, MANAGER, PORT, PROXY_PORT};

impl Blueprint<'_> {
    pub fn network_policy(&self, operator_namespace: &str) -> Option<Value> {
        let wanted = self.spec.network_policy.as_ref()?;
        let nodes = json!({"matchLabels": self.labels(None)});
        let operator = json!({
            "namespaceSelector": {"matchLabels": {"kubernetes.io/metadata.name": operator_namespace}},
            "podSelector": {"matchLabels": {"app.kubernetes.io/name": MANAGER}},
        });
        let ingress = [
            admit(json!([{"podSelector": nodes}]), &[PORT, BUS_PORT]),
            admit(json!([operator]), &[PORT, ADMIN_PORT]),
            admit(or_namespace(&wanted.clients), &[PORT, PROXY_PORT]),
            admit(or_namespace(&wanted.monitoring), &[ADMIN_PORT]),
        ];
        let spec = json!({"podSelector": nodes, "policyTypes": ["Ingress"], "ingress": ingress});
        Some(self.object::<NetworkPolicy>(&self.name, None, spec))
    }
}

fn admit(peers: Value, ports: &[u16]) -> Value {
    json!({"from": peers, "ports": ports.iter().map(|port| json!({"port": port})).collect::<Vec<_>>()})
}

/// An empty list would admit everyone.
fn or_namespace(peers: &[NetworkPolicyPeer]) -> Value {
    if peers.is_empty() { json!([{"podSelector": {}}]) } else { json!(peers) }
}
