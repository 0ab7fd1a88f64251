//! What pods and StatefulSets say about the nodes.

use std::net::IpAddr;
use std::time::Duration;

use k8s_openapi::api::apps::v1::StatefulSet;
use k8s_openapi::api::core::v1::{ContainerStatus, Pod, PodStatus};
use k8s_openapi::jiff::{SignedDuration, Timestamp};
use kube::ResourceExt;
use kube::api::ObjectMeta;

use super::hosts::Health;
use super::objects::{ADMIN_PORT, CONFIG, CONTAINER, PORT, RESTART_FOR, REVISION};
use crate::observation::{Address, Host, Member, Presence, Shard};
use crate::settings::ConfigFile;

/// How long cluster DNS usually caches an answer, and then some.
const NAME_CACHE: SignedDuration = SignedDuration::from_secs(40);
const LOOKUP_DEADLINE: Duration = Duration::from_secs(1);

pub fn annotation<'a>(metadata: &'a ObjectMeta, key: &str) -> Option<&'a str> {
    metadata.annotations.as_ref()?.get(key).map(String::as_str)
}

pub fn config_file(metadata: &ObjectMeta) -> ConfigFile {
    ConfigFile::parse(annotation(metadata, CONFIG).unwrap_or_default())
}

pub fn shard(set: &StatefulSet, revision: &str) -> Shard {
    let spec = set.spec.as_ref();
    let template = spec.and_then(|spec| spec.template.metadata.as_ref());
    Shard {
        size: spec.and_then(|spec| spec.replicas?.try_into().ok()).unwrap_or(0),
        current: annotation(&set.metadata, REVISION) == Some(revision),
        settings: template.map(|metadata| config_file(metadata).custom).unwrap_or_default(),
    }
}

pub fn member(pod: &Pod, revision: &str, host: Option<(Host, Health)>) -> (Member, Option<Address>) {
    let status = pod.status.clone().unwrap_or_default();
    let presence = match &host {
        Some((host, Health::Gone)) => Presence::Down { reason: format!("{} is gone", host.name), crashed: false },
        Some((host, Health::Unheard)) => Presence::Silent { reason: format!("{} is not ready", host.name) },
        _ => presence(&status),
    };
    let published = status.conditions.iter().flatten().any(|it| it.type_ == "Ready" && it.status == "True");
    let ip = status.pod_ip.and_then(|ip| ip.parse().ok()).filter(|_| matches!(presence, Presence::Silent { .. }));
    let member = Member {
        presence,
        stopping: pod.metadata.deletion_timestamp.is_some(),
        host: host.map(|(host, _)| host),
        published,
        current: annotation(&pod.metadata, REVISION) == Some(revision),
        settings: config_file(&pod.metadata).custom,
        restart_for: annotation(&pod.metadata, RESTART_FOR).map(str::to_owned),
    };
    (member, ip.map(|ip| Address { ip, port: PORT, admin_port: ADMIN_PORT }))
}

/// Whether its name leads to a young pod yet, and no longer to its predecessor.
pub async fn is_known_as(pod: &Pod, name: &str, ip: IpAddr) -> bool {
    if pod.creation_timestamp().is_none_or(|created| created.0 + NAME_CACHE < Timestamp::now()) {
        return true;
    }
    let found = tokio::time::timeout(LOOKUP_DEADLINE, tokio::net::lookup_host((name.to_owned(), PORT))).await;
    found.into_iter().flatten().flatten().any(|address| address.ip() == ip)
}

/// Whether that host's kubelet has taken the pod on, which it does only after ending any other of its name.
pub fn has_started_on(pod: &Pod, host: &str) -> bool {
    pod.spec.as_ref().and_then(|spec| spec.node_name.as_deref()) == Some(host)
        && pod.status.as_ref().is_some_and(|status| status.pod_ip.is_some())
}

/// Only the kubelet's word counts as proof that nothing runs. A pod that is merely not ready may be serving.
fn presence(status: &PodStatus) -> Presence {
    let Some(container) = status.container_statuses.iter().flatten().find(|container| container.name == CONTAINER)
    else {
        let mut conditions = status.conditions.iter().flatten();
        let unscheduled = conditions.find(|it| it.type_ == "PodScheduled" && it.status == "False");
        let reason = unscheduled.and_then(|it| it.message.clone()).unwrap_or_else(|| "its pod is pending".to_owned());
        return Presence::Down { reason, crashed: false };
    };
    let state = container.state.clone().unwrap_or_default();
    if state.running.is_some() {
        return Presence::Silent { reason: "its pod has no address".to_owned() };
    }
    match last_words(container) {
        Some(reason) => Presence::Down { reason, crashed: true },
        None => Presence::Down { reason: state.waiting.and_then(|it| it.reason).unwrap_or_default(), crashed: false },
    }
}

fn last_words(container: &ContainerStatus) -> Option<String> {
    let mut states = [&container.state, &container.last_state].into_iter().flatten();
    let end = states.find_map(|state| state.terminated.as_ref())?;
    let last_line = end.message.as_deref().and_then(|log| log.trim().lines().last());
    Some(format!("it exited with code {}: {}", end.exit_code, last_line.or(end.reason.as_deref()).unwrap_or_default()))
}
