//! The subcommands of `DEBUG` that stop something half way, so that a test can see what happens there.

use std::sync::atomic::Ordering::SeqCst;

use slotwise_cluster::NodeId;
use slotwise_cluster::wire::Kind;

use super::config;
use crate::client::Suspension;
use crate::cluster::PacketFilter;
use crate::dispatch::{Args, Argument, Context, Error, Result, quoted};
use crate::process::ShutdownOptions;

pub const USAGE: &[&str] = &[
    "AOF-FLUSH-SLEEP microseconds: delays each write to the append-only file.",
    "CLOSE-CLUSTER-LINK-ON-PACKET-DROP 0|1: closes a bus link when the filter drops one of its packets.",
    "CLUSTERLINK KILL TO|FROM|ALL node-id|ALL: closes bus links.",
    "DISABLE-CLUSTER-RECONNECTION 0|1: opens no bus links.",
    "DROP-CLUSTER-PACKET-FILTER type: drops arriving bus packets of this type; -1 drops none, and -2 all.",
    "REPLICATE word [word ...]: sends a command to the replicas and the append-only file, without running it.",
    "RESTART: rewrites the config file, shuts down, and starts again in the same process.",
    "SLOTMIGRATION PREVENT-PAUSE|PREVENT-FAILOVER 0|1: holds moves before they pause their slots, or after.",
    "STALL-FSYNC 0|1: keeps every fsync of the append-only file from ending, as a stuck disk would.",
];

pub fn inject(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let node = context.node;
    let is_on = |switch: &[u8]| switch.integer().map(|number| number != 0);
    match (quoted(args[1]).to_lowercase().as_str(), &args[2..]) {
        ("aof-flush-sleep", [delay_us]) => {
            node.aof.write_delay_us.store(delay_us.integer_in(0..=i64::MAX)?.unsigned_abs(), SeqCst);
        }
        ("stall-fsync", [switch]) => node.aof.syncer.is_stalled.store(is_on(switch)?, SeqCst),
        ("close-cluster-link-on-packet-drop", [switch]) => {
            context.cluster()?.faults.lock().closes_on_drop = is_on(switch)?;
        }
        ("disable-cluster-reconnection", [switch]) => context.cluster()?.faults.lock().never_connects = is_on(switch)?,
        ("drop-cluster-packet-filter", [kind]) => context.cluster()?.faults.lock().dropped = packet_filter(kind)?,
        ("clusterlink", [kill, direction, peer]) if kill.is("kill") => close_links(context, direction, peer)?,
        ("slotmigration", [point, switch]) if point.is("prevent-pause") => {
            node.migrations.holds.before_pause.store(is_on(switch)?, SeqCst);
        }
        ("slotmigration", [point, switch]) if point.is("prevent-failover") => {
            node.migrations.holds.before_offer.store(is_on(switch)?, SeqCst);
        }
        ("replicate", command @ [_, ..]) => context.replicate(command),
        // Redis takes a delay here.
        ("restart", [] | [_]) if context.may_block() => return restart(context),
        _ => return Err(Error::subcommand(args)),
    }
    context.reply.ok();
    Ok(())
}

fn packet_filter(number: &[u8]) -> Result<PacketFilter> {
    Ok(match number.integer_in(-2..=Kind::ALL.len() as i64 - 1)? {
        -2 => PacketFilter::All,
        -1 => PacketFilter::None,
        number => PacketFilter::Only(Kind::ALL[number as usize].0),
    })
}

fn close_links(context: &Context<'_>, direction: &[u8], peer: &[u8]) -> Result {
    let is_outbound = match direction {
        _ if direction.is("all") => None,
        _ if direction.is("to") || direction.is("from") => Some(direction.is("to")),
        _ => return Err(Error::new(format_args!("Unknown direction {}", quoted(direction)))),
    };
    let unknown = || Error::new(format_args!("Unknown node {}", quoted(peer)));
    let peer = if peer.is("all") { None } else { Some(NodeId::parse(peer).ok_or_else(unknown)?) };
    context.cluster()?.act(|engine| {
        engine.close_links(|link| {
            peer.is_none_or(|peer| peer == link.peer) && is_outbound.is_none_or(|it| it == link.is_outbound)
        })
    });
    Ok(())
}

fn restart(context: &mut Context<'_>) -> Result {
    let node = context.node;
    if node.config.file.is_some() {
        config::rewrite_file(context)?;
    }
    node.shutdown.begin(node, ShutdownOptions { restart: true, ..ShutdownOptions::default() });
    context.session.next = Some(Suspension::until(None, move |reply, _| {
        let has_failed = !node.shutdown.is_in_progress();
        if has_failed {
            reply.error("ERR failed to restart the server. Check server logs.");
        }
        has_failed
    }));
    Ok(())
}
