//! The objects around the nodes, which need no plan: Services, the network policy, budgets and the size of claims.

use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Service};
use k8s_openapi::api::networking::v1::NetworkPolicy;
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use serde_json::json;

use super::Error;
use super::objects::Blueprint;
use super::platform::Kubernetes;

impl Kubernetes<'_> {
    /// Tries each, and reports the first that failed.
    pub(super) async fn upkeep(&mut self) -> Result<(), Error> {
        let outcomes = [
            self.keep_network_policy().await,
            self.keep_services().await,
            self.keep_budgets().await,
            self.grow_claims().await,
            self.publish_authorities().await,
            self.keep_backups().await,
        ];
        outcomes.into_iter().collect()
    }

    async fn keep_network_policy(&self) -> Result<(), Error> {
        if let Some(policy) = self.blueprint.network_policy(self.context.client.default_namespace()) {
            return self.ensure::<NetworkPolicy>(policy).await;
        }
        match self.api::<NetworkPolicy>().get_opt(&self.blueprint.name).await? {
            Some(found) if self.blueprint.owns(found.labels()) => self.delete(&found).await,
            _ => Ok(()),
        }
    }

    async fn keep_services(&self) -> Result<(), Error> {
        // Clients must neither read half a backup nor write what it would overwrite.
        let closed = self.blueprint.cluster.awaits_restore();
        for service in self.blueprint.services() {
            if !closed || service["spec"]["clusterIP"] == "None" {
                self.ensure::<Service>(service).await?;
            }
        }
        Ok(())
    }

    async fn keep_budgets(&self) -> Result<(), Error> {
        let budgets = self.list::<PodDisruptionBudget, u16>("", |shard| shard.parse().ok()).await?;
        for &shard in self.sets.keys() {
            let budget = self.blueprint.budget(shard);
            if !budgets.get(&shard).is_some_and(|found| Blueprint::is_same(&found.metadata, &budget)) {
                self.ensure::<PodDisruptionBudget>(budget).await?;
            }
        }
        Ok(())
    }

    async fn grow_claims(&self) -> Result<(), Error> {
        let Some(storage) = &self.blueprint.spec.storage else { return Ok(()) };
        for claim in self.claims.values() {
            if bound_size(claim).is_some_and(|size| storage.is_larger_than(size)) {
                self.amend(claim, json!({"spec": {"resources": {"requests": {"storage": storage.size}}}})).await?;
            }
        }
        Ok(())
    }
}

/// Only a bound claim can be resized.
fn bound_size(claim: &PersistentVolumeClaim) -> Option<&str> {
    claim.status.as_ref()?.phase.as_ref().filter(|phase| *phase == "Bound")?;
    Some(&claim.spec.as_ref()?.resources.as_ref()?.requests.as_ref()?.get("storage")?.0)
}
