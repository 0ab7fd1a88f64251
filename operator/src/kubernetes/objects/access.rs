//! How clients get in: the Services and the password.

use k8s_openapi::api::core::v1::{Secret, Service};
use kube::api::ObjectMeta;
use serde_json::{Value, json};

use super::{ADMIN_PORT, BUS_PORT, Blueprint, PASSWORD_KEY, PORT};

impl Blueprint<'_> {
    pub(super) fn headless_name(&self) -> String {
        format!("{}-nodes", self.name)
    }

    pub fn services(&self) -> [Value; 2] {
        let seed = json!({"selector": self.labels(None), "ports": [{"name": "redis", "port": PORT}]});
        let headless = json!({
            "selector": self.labels(None),
            "clusterIP": "None",
            "publishNotReadyAddresses": true,
            "ports": [
                {"name": "redis", "port": PORT},
                {"name": "bus", "port": BUS_PORT},
                {"name": "admin", "port": ADMIN_PORT},
            ],
        });
        [self.object::<Service>(&self.name, None, seed), self.object::<Service>(&self.headless_name(), None, headless)]
    }

    pub fn secret_name(&self) -> Option<String> {
        let auth = &self.spec.auth;
        auth.enabled.then(|| auth.secret_name.clone().unwrap_or_else(|| format!("{}-auth", self.name)))
    }

    pub fn secret(&self, password: String) -> Secret {
        let metadata = ObjectMeta {
            name: self.secret_name(),
            labels: serde_json::from_value(self.labels(None)).ok(),
            owner_references: Some(vec![self.owner.clone()]),
            ..ObjectMeta::default()
        };
        Secret { metadata, string_data: Some([(PASSWORD_KEY.to_owned(), password)].into()), ..Secret::default() }
    }
}
