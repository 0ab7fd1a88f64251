//! The objects around the nodes, which need no plan: the Secret, Services, budgets and the size of claims.

use k8s_openapi::api::core::v1::{PersistentVolumeClaim, Secret, Service};
use k8s_openapi::api::policy::v1::PodDisruptionBudget;
use kube::ResourceExt;
use kube::api::PostParams;
use serde_json::json;

use super::Error;
use super::objects::{Blueprint, PASSWORD_KEY};
use super::platform::Kubernetes;
use crate::password;

impl Kubernetes<'_> {
    pub(super) async fn password(&self) -> Result<Option<String>, Error> {
        let Some(name) = self.blueprint.secret_name() else { return Ok(None) };
        let secret = match self.api::<Secret>().get_opt(&name).await? {
            Some(secret) => secret,
            // A new password would lock the operator out of the nodes that run with the old one.
            None if self.blueprint.spec.auth.secret_name.is_some() || !self.pods.is_empty() => {
                return Err(Error::SecretMissing(name));
            }
            None => self.api().create(&PostParams::default(), &self.blueprint.secret(password::generate()?)).await?,
        };
        let mut owners = secret.owner_references().iter();
        if owners.any(|owner| self.blueprint.is_predecessor(owner)) {
            return Err(Error::SecretOutgoing(name));
        }
        let content = secret.data.as_ref().and_then(|data| data.get(PASSWORD_KEY));
        content.and_then(|content| password::parse(&content.0)).map(Some).ok_or(Error::PasswordMissing(name))
    }

    pub(super) async fn upkeep(&self) -> Result<(), Error> {
        for service in self.blueprint.services() {
            self.ensure::<Service>(service).await?;
        }
        let budgets = self.list::<PodDisruptionBudget, u16>("", |shard| shard.parse().ok()).await?;
        for &shard in self.sets.keys() {
            let budget = self.blueprint.budget(shard);
            if !budgets.get(&shard).is_some_and(|found| Blueprint::is_same(&found.metadata, &budget)) {
                self.ensure::<PodDisruptionBudget>(budget).await?;
            }
        }
        self.grow_claims().await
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
