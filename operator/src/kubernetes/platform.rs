//! The platform, for the length of one pass. It reads from the API server, since a cache may be behind its own writes.

use std::collections::BTreeMap;
use std::fmt::Debug;

use k8s_openapi::NamespaceResourceScope;
use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Pod, Secret};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use k8s_openapi::jiff::{SignedDuration, Timestamp};
use kube::api::{DeleteParams, ListParams, Patch, PatchParams, Preconditions};
use kube::{Api, Resource, ResourceExt};
use serde::de::DeserializeOwned;
use serde_json::{Value, json};

use super::hosts::{self, Health};
use super::objects::{Blueprint, CONFIG, CREDENTIALS, MANAGER, RESTART_FOR, ROLE};
use super::operator::Context;
use super::{Error, pods, unless_gone};
use crate::api::{BackupSummary, NodeStatus, Role};
use crate::node::Configured;
use crate::observation::Place;
use crate::platform::{Inventory, Platform};
use crate::settings::{ConfigFile, Settings};

/// What a kubelet allows a pod that was deleted by force, and a second for the rounding of timestamps.
const KILL_TIME: SignedDuration = SignedDuration::from_secs(3);
const REDELIVERY_SECONDS: i64 = 5;

pub trait Object:
    Resource<Scope = NamespaceResourceScope, DynamicType = ()> + Clone + Debug + DeserializeOwned
{
}
impl<K: Resource<Scope = NamespaceResourceScope, DynamicType = ()> + Clone + Debug + DeserializeOwned> Object for K {}

pub struct Kubernetes<'a> {
    pub(super) context: &'a Context,
    pub(super) blueprint: &'a Blueprint<'a>,
    pub(super) sets: BTreeMap<u16, StatefulSet>,
    pub(super) pods: BTreeMap<Place, Pod>,
    pub(super) claims: BTreeMap<Place, PersistentVolumeClaim>,
    /// The Secret with the keyring.
    pub(super) internal: Option<Secret>,
    /// Of the user's own Secrets that were read.
    pub(super) secret_versions: BTreeMap<String, Option<String>>,
    pub(super) backups: Option<BackupSummary>,
}

impl<'a> Kubernetes<'a> {
    pub fn new(context: &'a Context, blueprint: &'a Blueprint<'a>) -> Self {
        Self {
            context,
            blueprint,
            sets: BTreeMap::new(),
            pods: BTreeMap::new(),
            claims: BTreeMap::new(),
            internal: None,
            secret_versions: BTreeMap::new(),
            backups: blueprint.cluster.status.as_ref().and_then(|status| status.backup.clone()),
        }
    }

    pub(super) fn api<K: Object>(&self) -> Api<K> {
        Api::namespaced(self.context.client.clone(), &self.blueprint.namespace)
    }

    /// This cluster's objects of one kind, by what follows `<prefix><cluster>-` in their names.
    pub(super) async fn list<K: Object, Key: Ord>(
        &self,
        prefix: &str,
        key: fn(&str) -> Option<Key>,
    ) -> Result<BTreeMap<Key, K>, Error> {
        let prefix = format!("{prefix}{}-", self.blueprint.name);
        let objects = self.api::<K>().list(&ListParams::default().labels(&self.blueprint.selector())).await?;
        Ok(objects.into_iter().filter_map(|it| Some((key(it.name_any().strip_prefix(&prefix)?)?, it))).collect())
    }

    /// Applies an object unless it is up to date. One of that name that is somebody else's is left alone.
    pub(super) async fn ensure<K: Object>(&self, object: Value) -> Result<(), Error> {
        let name = object["metadata"]["name"].as_str().unwrap_or_default();
        match self.api::<K>().get_opt(name).await? {
            Some(found) if !self.blueprint.owns(found.labels()) => {
                Err(Error::NameTaken { kind: K::kind(&()).into_owned(), name: name.to_owned() })
            }
            Some(found) if Blueprint::is_same(found.meta(), &object) => Ok(()),
            _ => self.apply::<K>(&object).await,
        }
    }

    async fn apply<K: Object>(&self, object: &Value) -> Result<(), Error> {
        let name = object["metadata"]["name"].as_str().unwrap_or_default();
        self.api::<K>().patch(name, &PatchParams::apply(MANAGER).force(), &Patch::Apply(object)).await?;
        Ok(())
    }

    /// Patches this very object, and never a successor of the same name.
    pub(super) async fn amend<K: Object>(&self, object: &K, mut patch: Value) -> Result<(), Error> {
        patch["metadata"]["uid"] = json!(object.uid());
        match self.api::<K>().patch(&object.name_any(), &PatchParams::default(), &Patch::Merge(patch)).await {
            Err(kube::Error::Api(status)) if status.is_invalid() && status.message.contains("metadata.uid") => Ok(()),
            outcome => unless_gone(outcome),
        }
    }

    pub(super) async fn delete<K: Object>(&self, object: &K) -> Result<(), Error> {
        let this_one =
            DeleteParams::background().preconditions(Preconditions { uid: object.uid(), resource_version: None });
        unless_gone(self.api::<K>().delete(&object.name_any(), &this_one).await)
    }

    /// Only a node that owns slots is labelled primary, so that the scale selector finds one pod for each shard.
    pub async fn label_roles(&self, nodes: &[NodeStatus]) -> Result<(), Error> {
        for (pod, node) in self.pods.values().zip(nodes) {
            let role = node.role.filter(|&role| role == Role::Replica || node.slots.is_some()).map(Role::as_str);
            if pod.name_any() == node.name && pod.labels().get(ROLE).map(String::as_str) != role {
                self.amend(pod, json!({"metadata": {"labels": {ROLE: role}}})).await?;
            }
        }
        Ok(())
    }
}

impl Platform for Kubernetes<'_> {
    type Error = Error;

    async fn inventory(&mut self) -> Result<Inventory, Error> {
        self.sets = self.list("", |shard| shard.parse().ok()).await?;
        self.pods = self.list("", Place::parse).await?;
        if self.blueprint.spec.storage.is_some() {
            self.claims = self.list("data-", Place::parse).await?;
        }
        let mut inventory = Inventory::default();
        if !self.blueprint.spec.paused {
            inventory.trouble = self.upkeep().await.err().map(|error| error.to_string());
        }
        if inventory.trouble.is_none() {
            inventory.trouble = self.refusal_of_pod().await;
        }
        let (set_revision, pod_revision) = (self.blueprint.set_revision(), self.blueprint.pod_revision());
        inventory.shards = self.sets.iter().map(|(&shard, set)| (shard, pods::shard(set, &set_revision))).collect();
        for (&place, pod) in &self.pods {
            let host = match pod.spec.as_ref().and_then(|spec| spec.node_name.as_ref()) {
                Some(name) => Some(self.context.hosts.get(&self.context.client, name).await?),
                None => None,
            };
            let (mut member, address) = pods::member(pod, &pod_revision, host);
            if let Some(address) = address.filter(|_| member.published && self.blueprint.spec.tls.is_some()) {
                member.published = pods::is_known_as(pod, &self.blueprint.host_name(&pod.name_any()), address.ip).await;
            }
            member.stopping |= inventory.shards.get(&place.shard).is_none_or(|shard| place.ordinal >= shard.size);
            // A claim that is being deleted goes when its pod does. That had better be at a safe moment.
            member.current &= self.claims.get(&place).is_none_or(|claim| claim.metadata.deletion_timestamp.is_none());
            inventory.members.insert(place, (member, address));
        }
        let key = (self.blueprint.namespace.clone(), self.blueprint.name.clone());
        inventory.transfer = self.context.transfers.at_work_on(&key);
        Ok(inventory)
    }

    /// A pod can be deleted by force, while its host is cut off and its process serves on. A kubelet that has been
    /// heard from since the successor was made has learnt of that, and ended the process.
    async fn may_still_run(&mut self, place: Place, host: &str) -> bool {
        let client = &self.context.client;
        if self.context.hosts.get(client, host).await.is_ok_and(|(_, health)| health == Health::Gone) {
            return false;
        }
        let Some(pod) = self.pods.get(&place) else { return true };
        !pods::has_started_on(pod, host)
            && hosts::last_heartbeat(client, host).await <= pod.creation_timestamp().map(|time| time.0 + KILL_TIME)
    }

    async fn provision(&mut self, shard: u16, size: u16, settings: &Settings) -> Result<(), Error> {
        let mut set = self.blueprint.stateful_set(shard, size, settings);
        let Some(existing) = self.sets.get(&shard) else { return self.ensure::<StatefulSet>(set).await };
        // Claim templates cannot change; volumes grow through their claims.
        if let Some(templates) = existing.spec.as_ref().and_then(|spec| spec.volume_claim_templates.as_ref()) {
            set["spec"]["volumeClaimTemplates"] = json!(templates);
        }
        self.apply::<StatefulSet>(&set).await
    }

    async fn shrink(&mut self, shard: u16, size: u16) -> Result<(), Error> {
        let Some(set) = self.sets.get(&shard) else { return Ok(()) };
        // Claims first: they go only when their pods do, and none is then left over if the operator stops in between.
        for (place, claim) in &self.claims {
            if place.shard == shard && place.ordinal >= size {
                self.delete(claim).await?;
            }
        }
        if size > 0 {
            return self.amend(set, json!({"spec": {"replicas": size}})).await;
        }
        unless_gone(self.api::<PodDisruptionBudget>().delete(&set.name_any(), &DeleteParams::default()).await)?;
        self.delete(set).await
    }

    async fn restart(&mut self, place: Place) -> Result<(), Error> {
        let Some(pod) = self.pods.get(&place) else { return Ok(()) };
        self.delete(pod).await
    }

    async fn record(&mut self, place: Place, configured: Configured) -> Result<(), Error> {
        let Some(pod) = self.pods.get(&place) else { return Ok(()) };
        let file = ConfigFile { custom: configured.settings, ..pods::config_file(&pod.metadata) };
        let annotations = json!({CONFIG: file.to_string(), RESTART_FOR: configured.restart_for});
        self.amend(pod, json!({"metadata": {"annotations": annotations}})).await
    }

    /// A kubelet refreshes a pod's volumes whenever the pod changes, and otherwise only about once a minute.
    async fn deliver(&mut self, place: Place, revision: &str) -> Result<(), Error> {
        let Some(pod) = self.pods.get(&place) else { return Ok(()) };
        // The kubelet may hear of the pod before it hears of the Secret, so this is repeated.
        let mark = format!("{revision:.16}-{}", Timestamp::now().as_second() / REDELIVERY_SECONDS);
        if pods::annotation(&pod.metadata, CREDENTIALS) == Some(mark.as_str()) {
            return Ok(());
        }
        self.amend(pod, json!({"metadata": {"annotations": {CREDENTIALS: mark}}})).await
    }
}
