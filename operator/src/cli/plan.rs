//! `slotwise plan`: what a change of `spec.shards` would move, and whether it fits.

use std::collections::BTreeMap;

use console::Alignment::{Left, Right};
use console::Style;
use indicatif::{HumanBytes, HumanCount};
use kube::ResourceExt;
use serde_json::{Value, json};

use super::site::Site;
use super::target::Target;
use super::{Failure, slot_map};
use crate::api::{self, RedisClusterSpec};
use crate::observation::Report;
use crate::plan::{Cargo, Preview, preview};
use crate::slots::Slots;
use crate::terminal::{Look, counted};

const MAP_WIDTH: usize = 80;

#[derive(clap::Args)]
pub struct Options {
    /// The cluster, unless there is only one
    name: Option<String>,
    /// The number of shards to plan for
    #[arg(long, value_name = "COUNT")]
    shards: u16,
    #[command(flatten)]
    target: Target,
}

pub async fn show(Options { name, shards, target }: Options) -> Result<(), Failure> {
    let remote = target.reach(name.as_deref()).await?;
    let cluster = remote.cluster(name.as_deref()).await?;
    let name = cluster.name_any();
    api::validate(&name, &RedisClusterSpec { shards: shards.into(), ..cluster.spec.clone() })?;
    let seen = remote.observe(&cluster, &remote.login(&cluster).await?).await?;
    let plan = preview(&seen, shards).ok_or_else(|| {
        let status = target.site().slotwise(&format!("status {name}"));
        format!("not every slot has one owner that answers just now; see `{status}`")
    })?;
    let text = || render(&name, shards, &plan, &target.site(), Look::of_output()).join("\n");
    target.output.print(&as_json(&name, shards, &plan), text);
    plan.refusal.map_or(Ok(()), |refusal| Err(refusal.into()))
}

fn as_json(name: &str, shards: u16, plan: &Preview) -> Value {
    let step = |(&(from, to), cargo): (&(u16, u16), &Cargo)| {
        let Cargo { slots, keys, bytes } = cargo;
        json!({"from": from, "to": to, "slots": slots, "slotCount": slots.len(), "keys": keys, "bytes": bytes})
    };
    let shard = |(shard, it): (&u16, &Report)| {
        let (used, limit) = (it.memory.used_bytes, it.memory.limit_bytes);
        json!({"shard": shard, "slots": it.slots, "keys": it.keys, "memoryBytes": used, "limitBytes": limit})
    };
    json!({
        "name": name,
        "shards": shards,
        "fits": plan.refusal.is_none(),
        "refusal": plan.refusal,
        "moves": plan.moves.iter().map(step).collect::<Vec<_>>(),
        "before": owners(&plan.before).map(shard).collect::<Vec<_>>(),
        "after": owners(&plan.after).map(shard).collect::<Vec<_>>(),
    })
}

fn owners(shards: &BTreeMap<u16, Report>) -> impl Iterator<Item = (&u16, &Report)> {
    shards.iter().filter(|(_, report)| !report.slots.is_empty())
}

fn render(name: &str, shards: u16, plan: &Preview, site: &Site, look: Look) -> Vec<String> {
    let title = look.paint(Style::new().bold(), name);
    if plan.moves.is_empty() {
        return vec![format!("{title} has {} already: nothing would move", counted(shards.into(), "even shard"))];
    }
    let sum = |part: fn(&Cargo) -> u64| plan.moves.values().map(part).sum::<u64>();
    let (slots, keys, bytes) = (sum(|it| it.slots.len() as u64), sum(|it| it.keys), sum(|it| it.bytes));
    let map = |label: &str, shards: &BTreeMap<u16, Report>| {
        let slots = shards.iter().map(|(&shard, report)| (shard, report.slots.clone())).collect();
        let width = look.fit(MAP_WIDTH).saturating_sub(label.len());
        format!("{label}{}", slot_map::draw(look, &slots, &Slots::default(), width))
    };
    let now = owners(&plan.before).count();
    let heading = vec![
        format!("{title}: from {now} to {}", counted(shards.into(), "shard")),
        format!("{slots} slots would move, with about {} keys and {}", HumanCount(keys), HumanBytes(bytes)),
    ];
    let maps = vec![map("now    ", &plan.before), map("after  ", &plan.after)];
    let mut parts = vec![heading, maps, moves(plan, look), outcome(plan, look)];
    parts.extend(plan.refusal.is_none().then(|| verdict(name, shards, plan, site, look)));
    parts.join(&String::new())
}

fn moves(plan: &Preview, look: Look) -> Vec<String> {
    let row = |(&(from, to), cargo): (&(u16, u16), &Cargo)| {
        let (keys, bytes) = (HumanCount(cargo.keys).to_string(), HumanBytes(cargo.bytes).to_string());
        let slots = format!("{} ({})", cargo.slots.len(), cargo.slots);
        [slot_map::label(look, from), slot_map::label(look, to), keys, bytes, slots]
    };
    let columns = [("FROM", Left), ("TO", Left), ("KEYS", Right), ("DATA", Right), ("SLOTS", Left)];
    look.table(columns, &plan.moves.iter().map(row).collect::<Vec<_>>())
}

fn outcome(plan: &Preview, look: Look) -> Vec<String> {
    let row = |((&shard, before), after): ((&u16, &Report), &Report)| {
        let memory =
            |it: &Report| if it.slots.is_empty() { "-".into() } else { HumanBytes(it.memory.used_bytes).to_string() };
        let limit = after.memory.limit_bytes.filter(|_| !after.slots.is_empty());
        let is_over = limit.is_some_and(|limit| after.memory.used_bytes > limit);
        [
            slot_map::label(look, shard),
            before.slots.len().to_string(),
            after.slots.len().to_string(),
            memory(before),
            memory(after),
            limit.map(|limit| HumanBytes(limit).to_string()).unwrap_or_default(),
            if is_over { look.paint(Style::new().red().bold(), "too much") } else { String::new() },
        ]
    };
    let columns = [
        ("SHARD", Left),
        ("SLOTS", Right),
        ("AFTER", Right),
        ("MEMORY", Right),
        ("AFTER", Right),
        ("MAXMEMORY", Right),
        ("", Left),
    ];
    look.table(columns, &plan.before.iter().zip(plan.after.values()).map(row).collect::<Vec<_>>())
}

fn verdict(name: &str, shards: u16, plan: &Preview, site: &Site, look: Look) -> Vec<String> {
    let shrinks = plan.after.values().any(|report| report.slots.is_empty());
    let mut lines = if shrinks && plan.after.values().all(|report| report.memory.limit_bytes.is_none()) {
        look.wrap("Nothing would hold it back: the nodes have no maxmemory, or they evict keys to stay within it.", 0)
    } else {
        vec![look.paint(Style::new().green().bold(), "It fits.")]
    };
    lines.push(match site.kubectl(&format!("scale rdc/{name} --replicas={shards}")) {
        Some(command) => format!("To do it: {}", look.paint(Style::new().cyan(), command)),
        None => format!("To do it, set `shards: {shards}` in the file that `slotwise up` follows."),
    });
    lines
}
