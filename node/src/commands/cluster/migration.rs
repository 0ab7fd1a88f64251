//! Starting, watching and cancelling atomic slot migrations.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_cluster::{NodeId, SlotSet};
use slotwise_resp::Reply;

use super::{ADMINISTER, slot};
use crate::client::{Next, Suspension};
use crate::cluster::{Cluster, Route};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result, quoted};
use crate::id::random_id;
use crate::migration::{Direction, Job, parse_slot_ranges, serve_import, slot_ranges_text, start_export};

const BETWEEN_NODES: Flags = ADMINISTER.union(Flags::NOSCRIPT);

/// A move that is past the point of cancelling may wait for the voters for ever.
const CANCEL_PATIENCE: Duration = Duration::from_secs(1);

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|migrateslots", -4, ADMINISTER, migrate).doc(
            "SLOTSRANGE first last [first last ...] NODE id [SLOTSRANGE ...]",
            "Starts moving slots to other primaries. Clients see each move as one step.",
        ),
        Command::new("cluster|getslotmigrations", 2, ADMINISTER, list)
            .doc("", "Lists recent migrations, newest first."),
        Command::new("cluster|cancelslotmigrations", 2, ADMINISTER, cancel)
            .doc("", "Cancels the migrations that leave this node."),
        Command::new("cluster|importslots", 6, BETWEEN_NODES.union(Flags::NO_MULTI), import)
            .doc("name source target ranges", "How a migration's source opens its transfer."),
        Command::new("cluster|abortimport", 4, BETWEEN_NODES, abort_import)
            .doc("name ranges", "How a migration's source makes sure that its offer will never be taken."),
    ],
};

fn node_id(argument: &[u8]) -> Result<NodeId> {
    NodeId::parse(argument).ok_or_else(|| Error::new(format_args!("Invalid node name: {}", quoted(argument))))
}

fn slot_ranges(argument: &[u8]) -> Result<SlotSet> {
    parse_slot_ranges(argument).ok_or(Error::fixed("ERR Invalid or out of range slot"))
}

fn migrate(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, cluster) = (context.node, context.cluster()?);
    if node.replication.is_replica() {
        return Err(Error::new("Slot migration can only be used on primary nodes."));
    }
    if context.settings.proxy_cross_slot {
        return Err(Error::new("Slots cannot leave a shard that has proxy-cross-slot yes"));
    }
    let (mut options, mut jobs, mut named) = (Options::new(&args[2..]), Vec::new(), SlotSet::new());
    while let Some(keyword) = options.next() {
        // valkey-cli sends this word with the zero byte that ends it.
        keyword.strip_suffix(b"\0").unwrap_or(keyword).is("slotsrange").then_some(()).ok_or(Error::SYNTAX)?;
        let slots = read_served_slots(cluster, &mut options, &mut named)?;
        let target = node_id(options.value()?)?;
        if target == cluster.my_id() {
            return Err(Error::new("Target node can not be this node."));
        }
        cluster.primary_address(target).ok_or_else(|| Error::new(format_args!("Unknown node name: {target}")))?;
        jobs.push(Arc::new(Job::new(random_id(), Direction::Export, cluster.my_id(), target, slots)));
    }
    node.migrations
        .add(&jobs, context.settings)
        .map_err(|slot| Error::new(format_args!("I am already migrating slot {slot}.")))?;
    jobs.iter().for_each(|job| start_export(node, cluster, job));
    context.reply.ok();
    Ok(())
}

/// Reads pairs of slots up to `NODE`, and adds them to those `named` so far.
fn read_served_slots(cluster: &Cluster, options: &mut Options<'_>, named: &mut SlotSet) -> Result<SlotSet> {
    let mut slots = SlotSet::new();
    loop {
        let first = options.value()?;
        if first.is("node") {
            return if slots.is_empty() { Err(Error::new("No slot ranges specified")) } else { Ok(slots) };
        }
        let (first, last) = (slot(first)?, slot(options.value()?)?);
        if first > last {
            return Err(Error::new(format_args!("Start slot number {first} is greater than end slot number {last}.")));
        }
        for slot in first..=last {
            match cluster.route(slot) {
                Route::Served if !named.contains(slot) => (named.insert(slot), slots.insert(slot)),
                Route::Served => return Err(Error::new(format_args!("Slot {slot} specified multiple times"))),
                Route::Migrating => return Err(Error::new("Slots are being manually migrated.")),
                _ => return Err(Error::new("Slots are not served by this node.")),
            };
        }
    }
}

fn list(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.cluster()?;
    context.node.migrations.trim(context.settings.cluster_slot_migration_log_max_len);
    let jobs = context.node.migrations.jobs();
    context.reply.array(jobs.len());
    jobs.iter().for_each(|job| describe(context.reply, job));
    Ok(())
}

fn describe(reply: &mut Reply, job: &Job) {
    let status = job.status();
    let texts = [
        ("name", job.name.as_str()),
        ("operation", if job.direction == Direction::Export { "EXPORT" } else { "IMPORT" }),
        ("slot_ranges", &slot_ranges_text(&job.slots)),
        ("target_node", job.target.as_str()),
        ("source_node", job.source.as_str()),
        ("state", status.stage.name(job.direction)),
        ("message", &status.message),
    ];
    let numbers = [
        ("create_time", job.created_seconds),
        ("last_update_time", status.updated_seconds),
        ("last_ack_time", status.acknowledged_seconds),
        ("remaining_repl_size", status.remaining_bytes as i64),
    ];
    reply.map(texts.len() + numbers.len());
    texts.into_iter().flat_map(<[_; 2]>::from).for_each(|text| reply.bulk(text));
    for (name, number) in numbers {
        reply.bulk(name);
        reply.integer(number);
    }
}

fn cancel(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.cluster()?;
    let mut jobs = context.node.migrations.jobs();
    jobs.retain(|job| job.direction == Direction::Export && !job.is_finished());
    if jobs.is_empty() {
        return Err(Error::new("No migrations ongoing"));
    }
    jobs.iter().for_each(|job| job.cancel("CLUSTER CANCELSLOTMIGRATIONS was sent"));
    if !context.may_block() {
        return Ok(context.reply.ok());
    }
    // The slots are free to move again once their threads have cleaned up, which the next command may count on.
    context.session.next = Some(Suspension::until(Some(Instant::now() + CANCEL_PATIENCE), move |reply, is_late| {
        let is_done = is_late || jobs.iter().all(|job| job.is_finished());
        if is_done {
            reply.ok();
        }
        is_done
    }));
    Ok(())
}

fn import(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.require_member()?;
    let (node, cluster) = (context.node, context.cluster()?);
    let (name, source, target, slots) =
        (node_id(args[2])?, node_id(args[3])?, node_id(args[4])?, slot_ranges(args[5])?);
    if target != cluster.my_id() {
        return Err(Error::new("this node is not the target"));
    }
    if let Some(slot) = slots.iter().find(|slot| cluster.owner(*slot) != Some(source)) {
        return Err(Error::new(format_args!("the target does not see the source as the owner of slot {slot}")));
    }
    let job = Arc::new(Job::new(name.to_string(), Direction::Import, source, target, slots));
    let serve = move |stream, registration| serve_import(node, cluster, job, stream, registration);
    context.session.next = Some(Next::HandOff(Box::new(serve)));
    Ok(())
}

fn abort_import(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.require_member()?;
    let (node, cluster, slots) = (context.node, context.cluster()?, slot_ranges(args[3])?);
    let job = node.migrations.jobs().into_iter().find(|job| job.name.as_bytes() == args[2] && !job.is_finished());
    if let Some(job) = job {
        job.cancel("the source gave up");
        return Err(Error::fixed("TRYAGAIN the import has not ended yet"));
    }
    if slots.iter().any(|slot| matches!(cluster.route(slot), Route::Served | Route::Migrating | Route::Replicated)) {
        return Err(Error::new("the slots have been claimed"));
    }
    context.reply.ok();
    Ok(())
}
