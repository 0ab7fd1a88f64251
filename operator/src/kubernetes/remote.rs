//! A namespace as a user's machine sees it: everything goes through the API server, since pod addresses lead nowhere.

use std::collections::BTreeMap;
use std::io;
use std::time::Duration;

use k8s_openapi::api::core::v1::{Pod, Secret};
use kube::api::{ListParams, Patch, PatchParams};
use kube::{Api, Client, ResourceExt};
use serde_json::json;
use tokio::io::DuplexStream;

use super::hosts::{Health, Hosts};
use super::objects::{ADMIN_PORT, Blueprint, PORT, PROXY_PORT, REVISION};
use super::platform::Object;
use super::{Error, pods, unless_gone, vault};
use crate::api::RedisCluster;
use crate::node::{Login, Port};
use crate::observation::{Host, Place};
use crate::platform::Members;

/// No spec has this revision, so the operator replaces a pod that has it as in any rollout.
const RESTART_REQUESTED: &str = "restart-requested";
const DEADLINE: Duration = Duration::from_secs(20);

pub struct Remote {
    pub client: Client,
    pub namespace: String,
}

async fn in_time<T>(request: impl Future<Output = T>) -> Result<T, Error> {
    tokio::time::timeout(DEADLINE, request).await.map_err(|_| Error::Unanswered)
}

/// Names and labels do not depend on the image.
fn blueprint(cluster: &RedisCluster) -> Blueprint<'_> {
    Blueprint::new(cluster, "")
}

impl Remote {
    fn api<K: Object>(&self) -> Api<K> {
        Api::namespaced(self.client.clone(), &self.namespace)
    }

    pub async fn clusters(&self, name: Option<&str>) -> Result<Vec<RedisCluster>, Error> {
        let which =
            ListParams { field_selector: name.map(|name| format!("metadata.name={name}")), ..Default::default() };
        match in_time(self.api::<RedisCluster>().list(&which)).await? {
            Err(kube::Error::Api(status)) if status.code == 404 => Err(Error::NotInstalled),
            outcome => Ok(outcome?.items),
        }
    }

    async fn pods(&self, cluster: &RedisCluster) -> Result<BTreeMap<Place, Pod>, Error> {
        let prefix = format!("{}-", cluster.name_any());
        let which = ListParams::default().labels(&blueprint(cluster).selector());
        let pods = in_time(self.api::<Pod>().list(&which)).await??;
        Ok(pods
            .into_iter()
            .filter_map(|pod| Some((Place::parse(pod.name_any().strip_prefix(&prefix)?)?, pod)))
            .collect())
    }

    /// Their hosts have only names; [`Self::host`] knows the rest.
    pub async fn members(&self, cluster: &RedisCluster) -> Result<Members, Error> {
        let member = |(place, pod): (Place, Pod)| {
            let name = pod.spec.as_ref().and_then(|spec| spec.node_name.clone());
            (place, pods::member(&pod, "", name.map(|name| (Host { name, ..Host::default() }, Health::Ready))))
        };
        Ok(self.pods(cluster).await?.into_iter().map(member).collect())
    }

    /// Nothing for a user who may not read hosts.
    pub async fn host(&self, name: &str) -> Option<Host> {
        Some(in_time(Hosts::default().get(&self.client, name)).await.ok()?.ok()?.0)
    }

    pub async fn login(&self, cluster: &RedisCluster) -> Result<Login, Error> {
        let name = blueprint(cluster).internal_secret_name();
        let secret = in_time(self.api::<Secret>().get_opt(&name)).await??;
        let keyring = vault::keyring_in(&secret.ok_or_else(|| Error::SecretMissing(name.clone()))?);
        let login = keyring.and_then(|keyring| keyring.login(&blueprint(cluster).certificate_names(), None).ok());
        login.ok_or(Error::KeyringDamaged(name))
    }

    pub fn password_secret_name(cluster: &RedisCluster) -> String {
        blueprint(cluster).password_secret_name()
    }

    /// A port-forward, which enters the pod from its host. So no network policy or firewall is in its way.
    pub async fn open(&self, cluster: &RedisCluster, place: Place, port: Port) -> io::Result<DuplexStream> {
        let number = match port {
            Port::Client => PORT,
            Port::Proxy => PROXY_PORT,
            Port::Admin => ADMIN_PORT,
        };
        match self.api::<Pod>().portforward(&format!("{}-{place}", cluster.name_any()), &[number]).await {
            Ok(mut forward) => forward.take_stream(number).ok_or_else(|| io::ErrorKind::NotConnected.into()),
            Err(kube::Error::Api(status)) if status.code == 403 => {
                Err(io::Error::new(io::ErrorKind::PermissionDenied, "you may not port-forward to its pods"))
            }
            Err(error) => Err(io::Error::other(Error::Api(error))),
        }
    }

    pub async fn request_restart(&self, cluster: &RedisCluster, place: Place) -> Result<(), Error> {
        let patch = Patch::Merge(json!({"metadata": {"annotations": {REVISION: RESTART_REQUESTED}}}));
        let name = format!("{}-{place}", cluster.name_any());
        unless_gone(in_time(self.api::<Pod>().patch(&name, &PatchParams::default(), &patch)).await?)
    }

    pub async fn awaiting_restart(&self, cluster: &RedisCluster) -> Result<Vec<Place>, Error> {
        let mut pods = self.pods(cluster).await?;
        pods.retain(|_, pod| pods::annotation(&pod.metadata, REVISION) == Some(RESTART_REQUESTED));
        Ok(pods.into_keys().collect())
    }
}
