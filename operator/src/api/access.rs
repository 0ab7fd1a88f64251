//! The parts of the spec that say who gets in.

use std::collections::BTreeMap;

use k8s_openapi::api::networking::v1::NetworkPolicyPeer;
use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use super::rules;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Auth {
    /// Whether the user `default` needs a password.
    pub enabled: bool,

    /// A Secret of your own, with the key `password`. By default one is generated, named `<name>-auth`.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(rules::SECRET_NAME))]
    pub secret_name: Option<String>,

    /// Further ACL users.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    #[schemars(length(max = rules::MAX_USERS))]
    #[schemars(extend("x-kubernetes-list-type" = "map", "x-kubernetes-list-map-keys" = ["name"]))]
    pub users: Vec<User>,
}

impl Default for Auth {
    fn default() -> Self {
        Self { enabled: true, secret_name: None, users: Vec::new() }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase")]
pub struct User {
    /// The name to log in with.
    #[schemars(length(max = rules::MAX_USER_NAME_LENGTH), pattern(r"^[-_.@a-zA-Z0-9]+$"))]
    pub name: String,

    /// A Secret with the key `password`.
    #[schemars(length(max = 253), pattern(rules::SECRET_NAME))]
    pub secret_name: String,

    /// The commands, keys and channels that it may use, as for ACL SETUSER: `~cart:* +@read +@write`.
    #[schemars(length(max = rules::MAX_RULES_LENGTH))]
    pub rules: String,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "camelCase", default)]
pub struct Tls {
    /// A Secret with `tls.crt`, `tls.key` and `ca.crt`. By default the operator runs a certificate authority.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schemars(length(max = 253), pattern(rules::SECRET_NAME))]
    pub secret_name: Option<String>,

    /// Whether clients must show a certificate from the authority in that Secret.
    pub require_client_certificates: bool,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct NetworkPolicy {
    /// Who may send commands. By default, the pods of this namespace.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub clients: Vec<NetworkPolicyPeer>,

    /// Who may read metrics. By default, the pods of this namespace.
    #[serde(skip_serializing_if = "Vec::is_empty")]
    pub monitoring: Vec<NetworkPolicyPeer>,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(default)]
pub struct Proxy {
    /// The type of the Service.
    #[serde(rename = "type")]
    pub service_type: ServiceType,

    /// Annotations of the Service, such as a load balancer's options.
    #[serde(skip_serializing_if = "BTreeMap::is_empty")]
    pub annotations: BTreeMap<String, String>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, JsonSchema)]
pub enum ServiceType {
    #[default]
    ClusterIP,
    NodePort,
    LoadBalancer,
}
