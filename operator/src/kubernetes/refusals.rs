//! Pods that Kubernetes will not create, for a quota or an admission rule. Only a StatefulSet's events tell of those.

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::events::v1::Event;
use kube::ResourceExt;
use kube::api::ListParams;

use super::platform::Kubernetes;
use crate::observation::Place;

/// A refusal that passes, as while a new namespace gets its service account, is repeated less often. This takes 5 s.
const LASTING_ATTEMPTS: i32 = 10;

/// A new cluster lacks pods in every shard, and each costs a request.
const SETS_ASKED: usize = 4;

impl Kubernetes<'_> {
    /// Why a pod is missing, if it is being refused.
    pub(super) async fn refusal_of_pod(&self) -> Option<String> {
        let lacks_pod = |&(&shard, set): &(&u16, &StatefulSet)| {
            let size = set.spec.as_ref().and_then(|spec| spec.replicas).unwrap_or(0);
            (0..size as u16).any(|ordinal| !self.pods.contains_key(&Place { shard, ordinal }))
        };
        for (_, set) in self.sets.iter().filter(lacks_pod).take(SETS_ASKED) {
            if let Some(refusal) = self.refusal_in(set).await {
                return Some(refusal);
            }
        }
        None
    }

    async fn refusal_in(&self, set: &StatefulSet) -> Option<String> {
        let of_set = ListParams::default().fields(&format!("regarding.uid={}", set.uid()?));
        // Without the cause, the status still says which node is missing.
        let events = self.api::<Event>().list(&of_set).await.ok()?;
        let latest = events.into_iter().max_by_key(|event| event.deprecated_last_timestamp.clone())?;
        let is_refusal = latest.reason.as_deref() == Some("FailedCreate");
        latest.note.filter(|_| is_refusal && latest.deprecated_count >= Some(LASTING_ATTEMPTS))
    }
}
