//! How clients get in: the Services, their names and the Secrets.

use k8s_openapi::ByteString;
use k8s_openapi::api::core::v1::{Secret, Service};
use kube::api::ObjectMeta;
use serde_json::{Value, json};

use super::{ADMIN_PORT, BUS_PORT, Blueprint, PORT, PROXY_PORT, REVISION};
use crate::credentials::{Files, Names};
use crate::settings::digest;

impl Blueprint<'_> {
    pub(super) fn headless_name(&self) -> String {
        format!("{}-nodes", self.name)
    }

    pub fn services(&self) -> [Value; 3] {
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
        [
            self.object::<Service>(&self.name, None, seed),
            self.object::<Service>(&self.headless_name(), None, headless),
            self.proxy_service(),
        ]
    }

    fn proxy_service(&self) -> Value {
        let ports = json!([{"name": "redis", "port": PORT, "targetPort": PROXY_PORT}]);
        let spec = json!({"type": self.spec.proxy.service_type, "selector": self.labels(None), "ports": ports});
        let mut service = self.object::<Service>(&format!("{}-proxy", self.name), None, spec);
        let mut annotations = self.spec.proxy.annotations.clone();
        annotations.insert(REVISION.to_owned(), digest(&(&service, &annotations)));
        service["metadata"]["annotations"] = json!(annotations);
        service
    }

    /// It leaves out the cluster's DNS domain, which every pod's search path supplies.
    pub fn host_name(&self, pod: &str) -> String {
        format!("{pod}.{}.{}.svc", self.headless_name(), self.namespace)
    }

    pub fn certificate_names(&self) -> Names {
        let (nodes, namespace) = (self.host_name("*"), &self.namespace);
        let mut all = vec![nodes.clone(), format!("{nodes}.cluster.local")];
        for service in [self.name.clone(), self.headless_name(), format!("{}-proxy", self.name)] {
            all.extend(["", ".svc", ".svc.cluster.local"].map(|domain| format!("{service}.{namespace}{domain}")));
            all.push(service);
        }
        Names { all, cluster: self.name.clone() }
    }

    pub fn password_secret_name(&self) -> String {
        self.spec.auth.secret_name.clone().unwrap_or_else(|| format!("{}-auth", self.name))
    }

    pub fn internal_secret_name(&self) -> String {
        format!("{}-internal", self.name)
    }

    pub fn authority_secret_name(&self) -> String {
        format!("{}-trust", self.name)
    }

    pub fn secret(&self, name: &str, files: Files) -> Secret {
        let metadata = ObjectMeta {
            name: Some(name.to_owned()),
            labels: serde_json::from_value(self.labels(None)).ok(),
            owner_references: Some(vec![self.owner.clone()]),
            ..ObjectMeta::default()
        };
        let data = files.into_iter().map(|(key, content)| (key, ByteString(content))).collect();
        Secret { metadata, data: Some(data), ..Secret::default() }
    }
}
