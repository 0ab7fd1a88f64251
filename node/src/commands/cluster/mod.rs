//! `CLUSTER`.

pub mod assignment;
pub mod keys;
pub mod map;
pub mod membership;
pub mod migration;
pub mod scan;
pub mod secret;
pub mod status;
pub mod trim;

use slotwise_cluster::{Engine, NodeId, Refusal, SLOT_COUNT};

use crate::cluster::Cluster;
use crate::dispatch::{Argument, Context, Error, Flags, Result, quoted};

/// Changes the node's place in the cluster, which must wait until its data is loaded.
const ADMINISTER: Flags = Flags::ADMIN.union(Flags::STALE);

/// Runs a command in the engine, and returns once its effect is on disk.
fn change<R>(context: &Context<'_>, step: impl FnOnce(&mut Engine) -> std::result::Result<R, Refusal>) -> Result<R> {
    change_in(context.cluster()?, step)
}

fn change_in<R>(cluster: &Cluster, step: impl FnOnce(&mut Engine) -> std::result::Result<R, Refusal>) -> Result<R> {
    let (result, saved) = cluster.act_durably(step);
    let value = result.map_err(Error::new)?;
    saved.map(|()| value).map_err(|cause| Error::new(format_args!("the change is made, but not saved yet: {cause}")))
}

fn change_and_confirm(
    context: &mut Context<'_>,
    step: impl FnOnce(&mut Engine) -> std::result::Result<(), Refusal>,
) -> Result {
    change(context, step).map(|()| context.reply.ok())
}

fn node_id(argument: &[u8]) -> Result<NodeId> {
    NodeId::parse(argument).ok_or_else(|| unknown_node(argument))
}

fn unknown_node(argument: &[u8]) -> Error {
    Error::new(format_args!("Unknown node {}", quoted(argument)))
}

fn slot(argument: &[u8]) -> Result<u16> {
    argument.integer().ok().and_then(to_slot).ok_or(Error::fixed("ERR Invalid or out of range slot"))
}

fn to_slot(number: i64) -> Option<u16> {
    u16::try_from(number).ok().filter(|slot| *slot < SLOT_COUNT)
}

/// Needs all slots.
fn has_keys(context: &Context<'_>) -> bool {
    !context.keys.used_databases().is_empty()
}
