//! Assigning slots, and moving them key by key.

use std::time::{Duration, Instant};

use slotwise_cluster::{NodeId, SlotAction, SlotSet};

use super::{ADMINISTER, change_and_confirm, change_in, has_keys, node_id, slot};
use crate::client::Suspension;
use crate::cluster::{Cluster, Route};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, quoted};
use crate::node::Node;

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|addslots", -3, ADMINISTER, add)
            .doc("slot [slot ...]", "Gives unassigned slots to this node."),
        Command::new("cluster|addslotsrange", -4, ADMINISTER, add)
            .doc("first last [first last ...]", "Gives ranges of unassigned slots to this node."),
        Command::new("cluster|delslots", -3, ADMINISTER, delete)
            .doc("slot [slot ...]", "Makes slots unassigned, in this node's view."),
        Command::new("cluster|delslotsrange", -4, ADMINISTER, delete)
            .doc("first last [first last ...]", "Makes ranges of slots unassigned, in this node's view."),
        Command::new("cluster|flushslots", 2, ADMINISTER.union(Flags::ALL_SLOTS), flush)
            .doc("", "Gives up all the slots of this node, which must be empty."),
        Command::new("cluster|setslot", -4, ADMINISTER.union(Flags::ALL_SLOTS), set).doc(
            "slot (IMPORTING node-id | MIGRATING node-id | NODE node-id | STABLE)",
            "Opens a slot for a move key by key, or ends the move.",
        ),
    ],
};

fn add(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let slots = context.cluster().and_then(|_| listed_slots(args))?;
    change_and_confirm(context, |engine| engine.add_slots(&slots))
}

fn delete(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let slots = context.cluster().and_then(|_| listed_slots(args))?;
    change_and_confirm(context, |engine| engine.delete_slots(&slots))
}

/// Single slots, or pairs if the subcommand's name ends in `RANGE`.
fn listed_slots(args: Args<'_>) -> Result<SlotSet> {
    let name = quoted(args[1]).to_lowercase();
    let width = if name.ends_with("range") { 2 } else { 1 };
    if !args.len().is_multiple_of(width) {
        return Err(Error::arity(&format!("cluster|{name}")));
    }
    let mut slots = SlotSet::new();
    for range in args[2..].chunks(width) {
        let (first, last) = (slot(range[0])?, slot(range[width - 1])?);
        if first > last {
            return Err(Error::new(format_args!("start slot number {first} is greater than end slot number {last}")));
        }
        if let Some(slot) = (first..=last).find(|slot| !slots.insert(*slot)) {
            return Err(Error::new(format_args!("Slot {slot} specified multiple times")));
        }
    }
    Ok(slots)
}

fn flush(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.cluster()?;
    if has_keys(context) {
        return Err(Error::fixed("ERR DB must be empty to perform CLUSTER FLUSHSLOTS."));
    }
    change_and_confirm(context, |engine| engine.delete_slots(&engine.topology().myself.slots.clone()))
}

fn set(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let slot = context.cluster().and_then(|_| slot(args[2]))?;
    let partner =
        |id| NodeId::parse(id).ok_or_else(|| Error::new(format_args!("I don't know about node {}", quoted(id))));
    let action = match args[3..] {
        [action, id] if action.is("migrating") => SlotAction::Migrating(partner(id)?),
        [action, id] if action.is("importing") => SlotAction::Importing(partner(id)?),
        [action, id] if action.is("node") => SlotAction::Node(node_id(id)?),
        [action] if action.is("stable") => SlotAction::Stable,
        _ => return Err(Error::fixed("ERR Invalid CLUSTER SETSLOT action or number of arguments. Try CLUSTER HELP")),
    };
    check_not_moving(context.node, slot)?;
    let is_unsettled = context.cluster()?.route(slot) == Route::Served && !is_settled(context.cluster()?, slot);
    if matches!(action, SlotAction::Migrating(_)) && is_unsettled && context.may_block() {
        return open_when_settled(context, slot, action);
    }
    let has_keys = context.keys.first_database_in_slot(slot).is_some();
    change_and_confirm(context, |engine| engine.set_slot(slot, action, has_keys))
}

fn check_not_moving(node: &Node, slot: u16) -> Result {
    match node.migrations.is_moving(slot) {
        true => Err(Error::new(format_args!("Slot {slot} is being moved by CLUSTER MIGRATESLOTS"))),
        false => Ok(()),
    }
}

fn is_settled(cluster: &Cluster, slot: u16) -> bool {
    cluster.inspect(|engine| engine.are_slots_settled(&SlotSet::from_iter([slot])))
}

/// A slot that has only just come here is recorded within a round of the voters, and tools do not try again.
fn open_when_settled(context: &mut Context<'_>, slot: u16, action: SlotAction) -> Result {
    let (node, cluster) = (context.node, context.cluster()?);
    let deadline = Instant::now().checked_add(Duration::from_millis(context.settings.cluster_node_timeout));
    context.session.next = Some(Suspension::until(deadline, move |reply, is_late| {
        if !is_late && !is_settled(cluster, slot) {
            return false;
        }
        let open = |()| change_in(cluster, |engine| engine.set_slot(slot, action, true));
        match check_not_moving(node, slot).and_then(open) {
            Ok(()) => reply.ok(),
            Err(error) => reply.error(error.as_str()),
        }
        true
    }));
    Ok(())
}
