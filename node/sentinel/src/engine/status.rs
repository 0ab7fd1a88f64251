//! What a Sentinel tells its clients. Names and their order are Redis's.

use super::failover::{FailoverMode, Stage};
use super::group::{PRIMARY, Who};
use super::member::Server;
use super::repointing::Progress;
use super::{Engine, Group, Local};
use crate::wire::Report;
use crate::{Address, Refusal};

/// Names and values.
#[derive(Debug, Default)]
pub struct Fields(pub Vec<(&'static str, String)>);

impl Fields {
    fn add(&mut self, name: &'static str, value: impl ToString) {
        self.0.push((name, value.to_string()));
    }

    fn add_some(&mut self, name: &'static str, value: Option<impl ToString>) {
        value.into_iter().for_each(|value| self.add(name, value));
    }
}

impl Engine {
    pub fn group_names(&self) -> impl ExactSizeIterator<Item = &str> {
        self.groups.keys().map(String::as_str)
    }

    pub fn primary_address(&self, name: &[u8]) -> Option<Address> {
        Some(self.local.announced(self.group(name).ok()?.address(PRIMARY)))
    }

    pub fn describe_primaries(&self) -> Vec<Fields> {
        self.groups.values().map(|group| group.describe(&self.local, PRIMARY)).collect()
    }

    pub fn describe_primary(&self, name: &[u8]) -> Result<Fields, Refusal> {
        Ok(self.group(name)?.describe(&self.local, PRIMARY))
    }

    /// Without those that ask not to be announced.
    pub fn describe_replicas(&self, name: &[u8]) -> Result<Vec<Fields>, Refusal> {
        let group = self.group(name)?;
        let announced = group.replicas().filter(|index| !group.servers[*index].says(|report| !report.is_announced));
        Ok(announced.map(|index| group.describe(&self.local, Who::Server(index))).collect())
    }

    pub fn describe_peers(&self, name: &[u8]) -> Result<Vec<Fields>, Refusal> {
        let group = self.group(name)?;
        Ok((0..group.peers.len()).map(|index| group.describe(&self.local, Who::Peer(index))).collect())
    }

    /// Each server's last `INFO` with its age, the primary's first.
    pub fn cached_reports(&self, name: &str) -> Vec<Option<(u64, &str)>> {
        let servers = self.groups.get(name).into_iter().flat_map(|group| &group.servers);
        let aged = |server: &Server| server.report.as_ref().map(|_| self.local.since(server.reported_at_ms));
        servers.map(|server| Some((aged(server)?, server.report_text.as_str()))).collect()
    }

    /// How many Sentinels are up, if they are enough for a failover.
    pub fn check_quorum(&self, name: &[u8]) -> Result<usize, Refusal> {
        let group = self.group(name)?;
        let usable = 1 + group.peers.iter().filter(|peer| !peer.contact.is_down()).count();
        let (quorum, majority) = (group.policy.quorum, group.majority());
        if usable >= quorum.max(majority) { Ok(usable) } else { Err(Refusal::NoQuorum { usable, quorum, majority }) }
    }

    /// The engine's fields of `INFO sentinel`.
    pub fn summary(&self) -> Fields {
        let (local, mut fields) = (&self.local, Fields::default());
        fields.add("sentinel_masters", self.groups.len());
        fields.add("sentinel_tilt", u8::from(local.is_tilted()));
        fields.add("sentinel_tilt_since_seconds", local.tilted_at_ms.map_or(-1, |at| local.since(at) as i64 / 1000));
        fields.add("sentinel_total_tilt", local.tilts);
        let crashes = u8::from(local.crashes.after_election) | (u8::from(local.crashes.after_promotion) << 1);
        fields.add("sentinel_simulate_failure_flags", crashes);
        fields
    }

    /// The values of `master0` and so on in `INFO sentinel`.
    pub fn group_summaries(&self) -> impl Iterator<Item = String> {
        self.groups.values().map(|group| {
            let status = match (group.agreed_down_since_ms, group.primary().contact.down_since_ms) {
                (Some(_), _) => "odown",
                (None, Some(_)) => "sdown",
                (None, None) => "ok",
            };
            let (name, Address { host, port }) = (&group.name, self.local.announced(group.address(PRIMARY)));
            let (replicas, sentinels) = (group.replicas().len(), group.peers.len() + 1);
            format!("name={name},status={status},address={host}:{port},slaves={replicas},sentinels={sentinels}")
        })
    }
}

impl Group {
    fn describe(&self, local: &Local, who: Who) -> Fields {
        let (contact, mut fields) = (self.contact(who), Fields::default());
        let (address, age) = (local.announced(&contact.address), |moment_ms| local.since(moment_ms));
        let run_id = match who {
            Who::Server(index) => self.servers[index].report.as_ref().map_or("", |report| &report.run_id),
            Who::Peer(index) => self.peers[index].id.as_str(),
        };
        fields.add("name", self.title(local, who).1);
        fields.add("ip", address.host);
        fields.add("port", address.port);
        fields.add("runid", run_id);
        fields.add("flags", self.flags(local, who));
        fields.add("link-pending-commands", contact.link.pending.len());
        fields.add("link-refcount", 1);
        fields.add_some("failover-state", self.stage().filter(|_| who == PRIMARY).map(stage_name));
        fields.add("last-ping-sent", contact.silent_since_ms.map_or(0, age));
        fields.add("last-ok-ping-reply", age(contact.available_at_ms));
        fields.add("last-ping-reply", age(contact.answered_at_ms));
        fields.add_some("s-down-time", contact.down_since_ms.map(age));
        fields.add_some("o-down-time", self.agreed_down_since_ms.filter(|_| who == PRIMARY).map(age));
        fields.add("down-after-milliseconds", self.policy.down_after_ms);
        match who {
            Who::Server(index) => {
                let server = &self.servers[index];
                let leads = server.report.as_ref().map_or(who == PRIMARY, Report::is_primary);
                fields.add("info-refresh", server.report.as_ref().map_or(0, |_| age(server.reported_at_ms)));
                fields.add("role-reported", if leads { "master" } else { "slave" });
                fields.add("role-reported-time", age(server.role_since_ms));
                if who == PRIMARY { self.describe_policy(&mut fields) } else { describe_replica(server, &mut fields) }
            }
            Who::Peer(index) => {
                let peer = &self.peers[index];
                fields.add("last-hello-message", age(peer.greeted_at_ms));
                fields.add("voted-leader", peer.vote.leader.as_ref().map_or("?", |leader| leader.as_str()));
                fields.add("voted-leader-epoch", peer.vote.epoch);
            }
        }
        fields
    }

    fn describe_policy(&self, fields: &mut Fields) {
        fields.add("config-epoch", self.config_epoch);
        fields.add("num-slaves", self.replicas().len());
        fields.add("num-other-sentinels", self.peers.len());
        fields.add("quorum", self.policy.quorum);
        fields.add("failover-timeout", self.policy.failover_timeout_ms);
        fields.add("parallel-syncs", self.policy.parallel_syncs);
        fields.add_some("notification-script", self.policy.notification_script.as_ref());
        fields.add_some("client-reconfig-script", self.policy.reconfig_script.as_ref());
    }

    fn flags(&self, local: &Local, who: Who) -> String {
        let (server, peer) = match who {
            Who::Server(index) => (Some(&self.servers[index]), None),
            Who::Peer(index) => (None, Some(&self.peers[index])),
        };
        let (contact, stage) = (self.contact(who), self.stage());
        let mode = self.failover.filter(|_| who == PRIMARY).map(|failover| failover.mode);
        let progress = server.and_then(|server| server.repointing).filter(|_| stage == Some(Stage::Repointing));
        let flags = [
            ("s_down", contact.is_down()),
            ("o_down", who == PRIMARY && self.agreed_down_since_ms.is_some()),
            (self.title(local, who).0, true),
            ("disconnected", !contact.link.is_up() || server.is_some_and(|server| !server.is_subscribed())),
            ("master_down", peer.is_some_and(|peer| peer.agreed_at_ms.is_some())),
            ("failover_in_progress", mode.is_some()),
            (
                "promoted",
                matches!(stage, Some(Stage::HandingOver(it) | Stage::Promoting(it)) if who == Who::Server(it)),
            ),
            ("reconf_sent", matches!(progress, Some(Progress::Told { .. }))),
            ("reconf_inprog", progress == Some(Progress::Syncing)),
            ("reconf_done", progress == Some(Progress::Done)),
            ("force_failover", matches!(mode, Some(FailoverMode::Graceful | FailoverMode::Forced))),
            ("coordinated_failover", mode == Some(FailoverMode::Coordinated)),
            ("script_kill_sent", contact.has_script_kill),
        ];
        flags.into_iter().filter_map(|(flag, is_set)| is_set.then_some(flag)).collect::<Vec<_>>().join(",")
    }
}

fn describe_replica(server: &Server, fields: &mut Fields) {
    let report = server.report.as_ref();
    let (upstream, followed) = (report.and_then(|it| it.upstream.as_ref()), report.and_then(Report::followed));
    // Clients know Redis's -1 second for a link that has never been up.
    let down_ms = upstream.map(|upstream| upstream.down_ms.map_or(-1000, i128::from));
    fields.add("master-link-down-time", down_ms.unwrap_or(0));
    fields.add("master-link-status", if server.says(Report::is_linked) { "ok" } else { "err" });
    fields.add("master-host", followed.map_or("?", |address| &address.host));
    fields.add("master-port", followed.map_or(0, |address| address.port));
    fields.add("slave-priority", server.priority);
    fields.add("slave-repl-offset", report.map_or(0, |report| report.offset));
    fields.add("replica-announced", u8::from(report.is_none_or(|report| report.is_announced)));
}

fn stage_name(stage: Stage) -> &'static str {
    match stage {
        Stage::Electing => "wait_start",
        Stage::Selecting => "select_slave",
        Stage::HandingOver(_) | Stage::Promoting(_) => "wait_promotion",
        Stage::Repointing => "reconf_slaves",
    }
}
