//! What is wrong with a cluster, and what to do about it.

use std::collections::BTreeSet;
use std::io::ErrorKind;

use k8s_openapi::jiff::{SignedDuration, Timestamp};
use serde::Serialize;

use super::Readings;
use super::view::{Node, View, condition};
use crate::api::{Phase, RedisCluster, RedisClusterStatus, Role};
use crate::cli::Site;

/// Nodes come and go during a change. After this long, one that is missing is worth a word.
const CHANGE_GRACE: SignedDuration = SignedDuration::from_mins(2);
const DATA_LOSS_SHOWN: SignedDuration = SignedDuration::from_hours(24);
const CERTIFICATE_WARNING: SignedDuration = SignedDuration::from_hours(7 * 24);
/// As long as the alert waits.
const BACKUP_GRACE: SignedDuration = SignedDuration::from_hours(1);
const NEARLY_FULL: f64 = 0.9;
const NAMES_SHOWN: usize = 3;

#[derive(Serialize)]
pub struct Problem {
    pub what: String,
    pub remedy: String,
    pub command: Option<String>,
}

fn problem(what: impl Into<String>, remedy: &str, command: Option<String>) -> Option<Problem> {
    Some(Problem { what: what.into(), remedy: remedy.to_owned(), command })
}

struct Case<'a> {
    cluster: &'a RedisCluster,
    status: &'a RedisClusterStatus,
    view: &'a View,
    readings: &'a Readings,
    site: &'a Site,
    now: Timestamp,
}

/// The gravest come first.
const CHECKS: [fn(&Case) -> Option<Problem>; 13] = [
    unserved_slots,
    lost_data,
    blocked,
    paused,
    silent_nodes,
    replicas_out_of_sync,
    full_memory,
    failed_saves,
    overdue_backup,
    expiring_certificate,
    copies_on_one_host,
    unseen_spec,
    no_figures,
];

pub fn find(cluster: &RedisCluster, view: &View, readings: &Readings, site: &Site, now: Timestamp) -> Vec<Problem> {
    let Some(status) = &cluster.status else {
        return no_operator("The operator has not reported on it", site).into_iter().collect();
    };
    let case = Case { cluster, status, view, readings, site, now };
    CHECKS.iter().filter_map(|check| check(&case)).collect()
}

impl Case<'_> {
    /// The names of the nodes that match, and the first of them.
    fn nodes(&self, matches: impl Fn(&Node) -> bool) -> Option<(String, &Node)> {
        let nodes: Vec<&Node> = self.view.nodes.iter().filter(|node| matches(node)).collect();
        Some((some_of(nodes.iter().map(|node| node.name.clone()).collect()), nodes.first()?))
    }

    fn has_just_begun_a_change(&self) -> bool {
        matches!(
            self.status.phase,
            Phase::Creating | Phase::Restoring | Phase::Scaling | Phase::Resharding | Phase::Updating
        ) && condition(self.status, "Ready").is_none_or(|it| self.age(it.last_transition_time.0) < CHANGE_GRACE)
    }

    fn age(&self, time: Timestamp) -> SignedDuration {
        self.now.duration_since(time)
    }

    fn events(&self) -> Option<String> {
        self.site.kubectl(&format!("events --for rdc/{}", self.view.name))
    }

    fn log(&self, node: &Node) -> Option<String> {
        Some(self.site.read_log(&self.view.name, node.place))
    }
}

fn some_of(names: Vec<String>) -> String {
    let shown = names[..names.len().min(NAMES_SHOWN)].join(", ");
    if names.len() > NAMES_SHOWN { format!("{shown} and {} more", names.len() - NAMES_SHOWN) } else { shown }
}

fn unserved_slots(case: &Case) -> Option<Problem> {
    let slots = Some(&case.view.unserved_slots).filter(|slots| !slots.is_empty())?;
    let ranges = some_of(slots.to_string().split(' ').map(str::to_owned).collect());
    let remedy = "A replica takes over within seconds, if there is one and the old primary is outvoted or known to be \
                  gone. Otherwise, bring the shard's nodes back.";
    problem(format!("{} slots are not served: {ranges}", slots.len()), remedy, None)
}

fn lost_data(case: &Case) -> Option<Problem> {
    let loss = case.status.last_data_loss.as_ref().filter(|loss| case.age(loss.time.0) < DATA_LOSS_SHOWN)?;
    let what = format!("The keys of slots {} were lost at {:.0}", loss.slots, loss.time.0);
    problem(what, "No copy was left, so they are served empty. Write them again, or restore a backup.", None)
}

fn blocked(case: &Case) -> Option<Problem> {
    let ready = condition(case.status, "Ready").filter(|_| case.status.phase == Phase::Blocked)?;
    if ready.reason == "DataDoesNotFit" {
        let plan = case.site.slotwise(&format!("plan {} --shards {}", case.view.name, case.cluster.spec.shards));
        return problem("The reshard is held back", "See how much memory each shard would need.", Some(plan));
    }
    if ready.reason == "RestoreFailed" && case.status.restore.as_ref().is_some_and(|it| it.failed_generation.is_some())
    {
        let remedy = "Put right what its message names. It is tried again after any change to the spec.";
        return problem("The restore has given up", remedy, case.events());
    }
    problem(
        "The operator cannot go on",
        "Put right what its message names. It then carries on by itself.",
        case.events(),
    )
}

fn paused(case: &Case) -> Option<Problem> {
    let resume = format!(r#"patch rdc/{} --type=merge -p '{{"spec":{{"paused":false}}}}'"#, case.view.name);
    problem("It is paused, so nothing is healed or changed", "Unset spec.paused.", case.site.kubectl(&resume))
        .filter(|_| case.cluster.spec.paused)
}

fn silent_nodes(case: &Case) -> Option<Problem> {
    let (names, first) = case.nodes(|node| node.role.is_none()).filter(|_| !case.has_just_begun_a_change())?;
    let command = case.site.kubectl(&format!("describe pod {}", first.name)).or_else(|| case.log(first));
    problem(
        format!("No answer from {names}"),
        "A node that has ended is started again. If it stays away, see why.",
        command,
    )
}

fn replicas_out_of_sync(case: &Case) -> Option<Problem> {
    let is_behind = |node: &Node| node.role == Some(Role::Replica) && !node.ready;
    let (names, first) = case.nodes(is_behind).filter(|_| !case.has_just_begun_a_change())?;
    problem(
        format!("Not in sync: {names}"),
        "A full copy takes a while. If it keeps starting over, see why.",
        case.log(first),
    )
}

fn full_memory(case: &Case) -> Option<Problem> {
    let is_cache = case.cluster.spec.config.get("maxmemory-policy").is_some_and(|it| it.0.starts_with("allkeys-"));
    let is_full = |node: &Node| {
        let Some(vitals) = node.vitals.filter(|it| it.primary && it.evicted_keys == 0 && !is_cache) else {
            return false;
        };
        vitals.max_memory_bytes.is_some_and(|limit| vitals.memory_bytes as f64 > limit as f64 * NEARLY_FULL)
    };
    let (names, _) = case.nodes(is_full)?;
    let plan = case.site.slotwise(&format!("plan {} --shards {}", case.view.name, case.cluster.spec.shards + 1));
    let what = format!("Close to maxmemory, where writes are refused: {names}");
    problem(what, "Give the nodes more memory, set a maxmemory-policy that evicts, or add shards.", Some(plan))
}

fn failed_saves(case: &Case) -> Option<Problem> {
    let (names, first) = case.nodes(|node| node.vitals.is_some_and(|it| it.last_save_failed))?;
    problem(
        format!("The last save failed on {names}"),
        "If the disk is full, raise spec.storage.size.",
        case.log(first),
    )
}

fn overdue_backup(case: &Case) -> Option<Problem> {
    let due = case.status.backup.as_ref()?.due_since.as_ref().filter(|due| case.age(due.0) > BACKUP_GRACE)?;
    let backups = case.site.kubectl(&format!("get rdb -o wide --field-selector spec.cluster={}", case.view.name));
    problem(format!("No backup has completed since one was due at {:.0}", due.0), "Their messages say why.", backups)
}

fn expiring_certificate(case: &Case) -> Option<Problem> {
    let end = case.status.certificate_expires.as_ref().filter(|end| -case.age(end.0) < CERTIFICATE_WARNING)?;
    let what = format!("The nodes' certificate is valid only until {:.0}", end.0);
    match case.cluster.spec.tls.as_ref()?.secret_name.as_ref() {
        Some(secret) => problem(what, &format!("Put a new one in the Secret {secret}."), None),
        None => no_operator(&what, case.site),
    }
}

/// A cluster that has only one host to run on is not told so.
fn copies_on_one_host(case: &Case) -> Option<Problem> {
    let hosts = |nodes: &[Node]| nodes.iter().map(|node| node.host.clone()).collect::<BTreeSet<_>>();
    let is_huddled = |nodes: &&[Node]| nodes.len() > 1 && nodes[0].host.is_some() && hosts(nodes).len() == 1;
    let shards: Vec<String> =
        case.view.shards().filter(is_huddled).map(|it| format!("shard {}", it[0].shard)).collect();
    let first = case.view.shards().find(is_huddled).filter(|_| hosts(&case.view.nodes).iter().flatten().count() > 1)?;
    let restart = case.site.slotwise(&format!("restart {} --shard {}", case.view.name, first[0].shard));
    let what = format!("One host has every copy of {}", some_of(shards));
    problem(what, "New pods are placed apart, if another host has room and their volumes can move.", Some(restart))
}

fn unseen_spec(case: &Case) -> Option<Problem> {
    no_operator("The operator has not seen the latest change of the spec", case.site)
        .filter(|_| case.status.observed_generation != case.cluster.metadata.generation)
}

fn no_operator(what: &str, site: &Site) -> Option<Problem> {
    let pods = site.kubectl("get pods --all-namespaces -l app.kubernetes.io/name=slotwise-operator");
    problem(what, "If that lasts, check that the operator runs, and watches this namespace.", pods)
}

fn no_figures(case: &Case) -> Option<Problem> {
    let none_answers = case.readings.values().all(Result::is_err) && case.view.ready_nodes > 0;
    let cause = case.readings.values().find_map(|reading| reading.as_ref().err()).filter(|_| none_answers)?;
    let what = format!("No node could be asked for its keys, memory and lag: {cause}");
    if cause.kind() == ErrorKind::PermissionDenied {
        return problem(what, "That takes the rights get and create on pods/portforward.", None);
    }
    let pods = case.site.kubectl(&format!("get pods -l app.kubernetes.io/instance={}", case.view.name));
    problem(what, "The rest is what the operator saw last. Check that the nodes still run.", pods)
}
