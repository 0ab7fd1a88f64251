//! One pass over one cluster: observe, plan, act, report.

use std::collections::BTreeMap;

use futures::future::join_all;
use k8s_openapi::apimachinery::pkg::apis::meta::v1::Time;
use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;

use crate::act::Actor;
use crate::api::{NodeStatus, Phase, ROTATE, RedisCluster, RedisClusterStatus, User};
use crate::credentials::{self, Keyring};
use crate::node::{self, Connection, Login};
use crate::observation::{Missing, NodeId, Observation, Place};
use crate::plan::{self, Goal};
use crate::platform::{Inventory, Platform, Vault};
use crate::report::{self, Notice};
use crate::slots::Slots;

pub struct Outcome {
    pub status: RedisClusterStatus,
    /// Steps that were taken and are worth telling.
    pub notices: Vec<Notice>,
    /// Present if the cluster is ready.
    pub rest: Option<Rest>,
}

/// What it takes to tell that a ready cluster still is, by asking its nodes alone.
pub struct Rest {
    inventory: Inventory,
    login: Login,
    goal: Goal,
    until: Option<Timestamp>,
}

impl Rest {
    /// Whether a full pass would do nothing, given that the platform has not changed.
    pub async fn holds(&self, cluster: &RedisCluster) -> bool {
        let observation = observe(self.inventory.clone(), &self.login, cluster).await;
        let plan = plan::plan(&self.goal, &observation);
        self.until.is_none_or(|until| Timestamp::now() < until)
            && cluster.status.as_ref() == Some(&report::status(cluster, &observation, &plan))
    }
}

pub(crate) async fn reconcile(platform: &mut impl Vault, cluster: &RedisCluster) -> Outcome {
    let outcome = if cluster.spec.paused { look(platform, cluster).await } else { work(platform, cluster).await };
    outcome.unwrap_or_else(|cause| Outcome {
        status: report::unobserved(cluster, cause),
        notices: Vec::new(),
        rest: None,
    })
}

async fn look(platform: &mut impl Vault, cluster: &RedisCluster) -> Result<Outcome, String> {
    let keyring = platform.keyring().await.map_err(text)?.ok_or("The cluster was paused before it was created")?;
    let login = keyring.login(&platform.names(), None).map_err(text)?;
    let inventory = platform.inventory().await.map_err(text)?;
    let mut observation = observe(inventory, &login, cluster).await;
    observation.missing = find_missing(platform, cluster, &observation).await;
    let mut plan = plan::plan(&Goal::new(cluster, keyring.fingerprint()), &observation);
    (plan.phase, plan.message) = (Phase::Paused, format!("Nothing is done while spec.paused is set. {}", plan.message));
    Ok(Outcome { status: report::status(cluster, &observation, &plan), notices: Vec::new(), rest: None })
}

async fn work(platform: &mut impl Vault, cluster: &RedisCluster) -> Result<Outcome, String> {
    let now = Timestamp::now();
    let stored = platform.keyring().await.map_err(text)?;
    let has_nodes = cluster.status.as_ref().is_some_and(|status| !status.nodes.is_empty());
    let fresh = || Keyring::generate(cluster.annotations().get(ROTATE), has_nodes);
    let mut keyring = stored.map_or_else(fresh, Ok).map_err(text)?;
    let followed = credentials::follow_spec(&mut keyring, platform, cluster, now).await?;
    platform.store(&keyring).await.map_err(text)?;
    let login = keyring.login(&platform.names(), followed.client_password.as_deref()).map_err(text)?;

    let inventory = platform.inventory().await.map_err(text)?;
    let mut observation = observe(inventory.clone(), &login, cluster).await;
    observation.missing = find_missing(platform, cluster, &observation).await;
    let mut troubles = followed.troubles;
    troubles.extend(inventory.trouble.clone());

    if is_everywhere(&keyring, &observation) {
        keyring.advance(now);
    }
    let users_tried = try_users(&mut keyring, &cluster.spec.auth.users, &observation, &login, &mut troubles).await;
    platform.store(&keyring).await.map_err(text)?;

    let goal = Goal { transfer: inventory.transfer.clone(), ..Goal::new(cluster, keyring.fingerprint()) };
    let goal = goal.attainable(&observation);
    let mut plan = plan::plan(&goal, &observation);
    let actor = Actor { goal: &goal, observation: &observation, keyring: &keyring, login: &login };
    let taken = actor.carry_out(platform, &mut plan).await;
    if let Some(trouble) = troubles.into_iter().next().filter(|_| plan.obstacle.is_none()) {
        (plan.phase, plan.message) = (Phase::Blocked, trouble);
    } else if plan.phase == Phase::Ready && !users_tried {
        (plan.phase, plan.message) = (Phase::Updating, "Waiting for a node to try the users' rules".to_owned());
    }

    let mut status = report::status(cluster, &observation, &plan);
    status.certificate_expires = keyring.identity().and_then(|identity| identity.expires()).map(Time);
    let notices = report::steps(&mut status, &taken, observation.bootstrapped);
    let until = keyring.next_change(cluster.spec.credential_overlap());
    let rest = (status.phase == Phase::Ready).then_some(Rest { inventory, login, goal, until });
    Ok(Outcome { status, notices, rest })
}

fn text(error: impl ToString) -> String {
    error.to_string()
}

async fn observe(inventory: Inventory, login: &Login, cluster: &RedisCluster) -> Observation {
    let members = inventory.members.into_iter().map(|(place, (mut member, address))| async move {
        if let Some(address) = address {
            member.presence = node::observe(address, login).await;
        }
        (place, member)
    });
    let known = cluster.status.iter().flat_map(|status| status.nodes.iter().chain(&status.missing));
    Observation {
        vouched_for: known.flat_map(|node| &node.in_sync).cloned().collect(),
        shards: inventory.shards,
        members: join_all(members).await.into_iter().collect(),
        bootstrapped: cluster.status.as_ref().is_some_and(|status| status.bootstrapped),
        missing: BTreeMap::new(),
    }
}

async fn find_missing(
    platform: &mut impl Platform,
    cluster: &RedisCluster,
    observation: &Observation,
) -> BTreeMap<NodeId, Missing> {
    let mut all = BTreeMap::new();
    for (id, mut missing) in unheard_primaries(cluster, observation) {
        if let Some(host) = missing.may_run_on.take() {
            missing.may_run_on = platform.may_still_run(missing.place, &host).await.then_some(host);
        }
        all.insert(id, missing);
    }
    all
}

/// The primaries of the last status that neither answered nor have a successor.
fn unheard_primaries(cluster: &RedisCluster, observation: &Observation) -> Vec<(NodeId, Missing)> {
    let reports = || observation.members.values().filter_map(|member| member.report());
    let claimed: Slots = reports().map(|report| &report.slots).collect();
    let unheard = |node: &NodeStatus| {
        let slots = node.slots.as_ref()?.parse::<Slots>().ok()?.minus(&claimed);
        let id = node.id.clone().filter(|id| !slots.is_empty() && reports().all(|report| report.id != *id))?;
        let place = Place::of_node(&node.name)?;
        Some((id, Missing { place, slots, may_run_on: node.host.clone() }))
    };
    cluster.status.iter().flat_map(|status| status.nodes.iter().chain(&status.missing)).filter_map(unheard).collect()
}

/// A node that does not answer counts against it: it may come back with the files that it had.
fn is_everywhere(keyring: &Keyring, observation: &Observation) -> bool {
    let fingerprint = keyring.fingerprint();
    !observation.members.is_empty()
        && observation.members.values().all(|member| member.report().is_some_and(|it| it.credentials == fingerprint))
}

/// Has a running node judge new rules before any node has to start with them. False if none could be asked.
async fn try_users(
    keyring: &mut Keyring,
    users: &[User],
    observation: &Observation,
    login: &Login,
    troubles: &mut Vec<String>,
) -> bool {
    let untried: Vec<&User> = users.iter().filter(|user| keyring.needs_trial(user)).collect();
    let judge = observation.members.values().find_map(|member| member.report()).map(|report| report.address);
    for user in untried {
        let Some(judge) = judge else { return false };
        let Ok(mut connection) = Connection::open(judge, login).await else { return false };
        match connection.object_to(&user.rules).await {
            Ok(None) => keyring.admit(user),
            Ok(Some(objection)) => troubles.push(format!("The rules of user {} are refused: {objection}", user.name)),
            Err(_) => return false,
        }
    }
    true
}
