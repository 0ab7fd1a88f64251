//! The few things that the operator needs to know of Kubernetes' own nodes, which it calls hosts.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};

use futures::StreamExt;
use k8s_openapi::api::coordination::v1::Lease;
use k8s_openapi::api::core::v1::Node;
use k8s_openapi::jiff::Timestamp;
use kube::runtime::WatchStreamExt;
use kube::runtime::watcher::{self, Event, watcher};
use kube::{Api, Client, ResourceExt};

use super::Error;
use crate::observation::Host;

const ZONE: &str = "topology.kubernetes.io/zone";
const OUT_OF_SERVICE: &str = "node.kubernetes.io/out-of-service";
const HEARTBEAT_NAMESPACE: &str = "kube-node-lease";
/// Hosts are large objects, of which little is kept.
const PAGE_SIZE: u32 = 50;

#[derive(Clone, Copy, PartialEq)]
pub enum Health {
    Ready,
    /// What its pods last reported may no longer hold.
    Unheard,
    /// Deleted, or declared out of service. Nothing runs there.
    Gone,
}

#[derive(Default)]
pub struct Hosts(Mutex<BTreeMap<String, (Host, Health)>>);

impl Hosts {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<String, (Host, Health)>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub async fn follow(&self, client: Client, on_change: impl Fn()) {
        let config = watcher::Config::default().page_size(PAGE_SIZE);
        let mut events = watcher(Api::<Node>::all(client), config).default_backoff().boxed();
        let mut listed = BTreeMap::new();
        while let Some(event) = events.next().await {
            let mut changed = false;
            match event {
                Ok(Event::Init) => listed.clear(),
                Ok(Event::InitApply(node)) => _ = listed.insert(node.name_any(), summary(&node)),
                Ok(Event::InitDone) => changed = std::mem::replace(&mut *self.lock(), listed.clone()) != listed,
                Ok(Event::Apply(node)) => {
                    let before = self.lock().insert(node.name_any(), summary(&node));
                    changed = before.is_some_and(|before| before != summary(&node));
                }
                Ok(Event::Delete(node)) => changed = self.lock().remove(&node.name_any()).is_some(),
                Err(error) => tracing::warn!("cannot watch the hosts: {error}"),
            }
            if changed {
                on_change();
            }
        }
    }

    /// Only the API server itself is believed when it says that a host does not exist.
    pub async fn get(&self, client: &Client, name: &str) -> Result<(Host, Health), Error> {
        let known = self.lock().get(name).cloned();
        if let Some(known) = known {
            return Ok(known);
        }
        let node = Api::<Node>::all(client.clone()).get_opt(name).await?;
        Ok(node.as_ref().map_or_else(|| (Host { name: name.to_owned(), ..Host::default() }, Health::Gone), summary))
    }
}

/// When a host's kubelet last reached the API server. Its `Ready` condition lags that by most of a minute.
pub async fn last_heartbeat(client: &Client, name: &str) -> Option<Timestamp> {
    let lease = Api::<Lease>::namespaced(client.clone(), HEARTBEAT_NAMESPACE).get(name).await.ok()?;
    Some(lease.spec?.renew_time?.0)
}

fn summary(node: &Node) -> (Host, Health) {
    let spec = node.spec.clone().unwrap_or_default();
    let mut conditions = node.status.iter().flat_map(|status| status.conditions.iter().flatten());
    let health = if spec.taints.iter().flatten().any(|taint| taint.key == OUT_OF_SERVICE) {
        Health::Gone
    } else if conditions.any(|condition| condition.type_ == "Ready" && condition.status == "True") {
        Health::Ready
    } else {
        Health::Unheard
    };
    let cordoned = spec.unschedulable.unwrap_or(false);
    (Host { name: node.name_any(), zone: node.labels().get(ZONE).cloned(), cordoned }, health)
}
