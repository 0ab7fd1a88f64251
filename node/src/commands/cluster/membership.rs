//! Joining, leaving, and changing role.

use slotwise_cluster::{Address, FailoverMode};

use super::{ADMINISTER, change, change_and_confirm, has_keys, node_id};
use crate::commands::tips::VARIES;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, quoted};

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|meet", -4, ADMINISTER, meet)
            .doc("ip port [bus-port]", "Joins this node's cluster with that of another node."),
        Command::new("cluster|forget", 3, ADMINISTER, forget).doc("node-id", "Removes a node from the cluster."),
        Command::new("cluster|replicate", -3, ADMINISTER.union(Flags::ALL_SLOTS), replicate)
            .doc("node-id | NO ONE", "Makes this node a replica of a primary, or a replica an empty primary."),
        Command::new("cluster|failover", -2, ADMINISTER, failover)
            .doc("[FORCE | TAKEOVER]", "Has this replica replace its primary."),
        Command::new("cluster|reset", -2, ADMINISTER.union(Flags::NOSCRIPT).union(Flags::ALL_SLOTS), reset)
            .doc("[HARD | SOFT]", "Forgets all other nodes and all slots; HARD also takes a new id."),
        Command::new("cluster|set-config-epoch", 3, ADMINISTER, set_config_epoch)
            .doc("epoch", "Gives a new node its config epoch."),
        Command::new("cluster|bumpepoch", 2, ADMINISTER, bump_epoch)
            .tips(VARIES)
            .doc("", "Takes a new config epoch, unless this node's is the highest."),
        Command::new("cluster|saveconfig", 2, ADMINISTER, save_config).doc("", "Writes nodes.conf."),
    ],
};

fn meet(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    if args.len() > 5 {
        return Err(Error::subcommand(args));
    }
    let number =
        |argument: &[u8], kind| argument.integer_or(&format!("Invalid {kind} port specified: {}", quoted(argument)));
    let in_range = |port: i64, error| u16::try_from(port).ok().filter(|port| *port != 0).ok_or(Error::fixed(error));
    let port = in_range(number(args[3], "base")?, "ERR Port number is out of range")?;
    let bus_port =
        args.get(4).map_or(Ok(i64::from(port) + i64::from(Address::BUS_PORT_OFFSET)), |port| number(port, "bus"))?;
    let bus_port = in_range(bus_port, "ERR Cluster bus port number is out of range")?;
    let ip = quoted(args[2]);
    let ip = ip.parse().map_err(|_| Error::new(format_args!("Invalid node address specified: {ip}:{port}")))?;
    change_and_confirm(context, |engine| {
        engine.meet(Address { ip: Some(ip), port, second_port: 0, bus_port });
        Ok(())
    })
}

fn forget(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let id = context.cluster().and_then(|_| node_id(args[2]))?;
    change_and_confirm(context, |engine| engine.forget(id))
}

fn replicate(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (cluster, has_keys) = (context.cluster()?, has_keys(context));
    match args[2..] {
        [id] => node_id(id).and_then(|id| change_and_confirm(context, |engine| engine.replicate(id, has_keys))),
        [no, one] if no.is("no") && one.is("one") => {
            let (was_replica, saved) = cluster.act_durably(|engine| engine.stop_replicating());
            if was_replica {
                context.node.set_primary(&mut context.keys, None);
                context.node.discard_data(&mut context.keys);
            }
            saved.map(|()| context.reply.ok()).map_err(Error::new)
        }
        _ => Err(Error::subcommand(args)),
    }
}

fn failover(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    let mode = match &args[2..] {
        [] => FailoverMode::Coordinated,
        [option] if option.is("force") => FailoverMode::Force,
        [option] if option.is("takeover") => FailoverMode::Takeover,
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::subcommand(args)),
    };
    context.node.replication.check_promotion(context.settings)?;
    change_and_confirm(context, |engine| engine.failover(mode))
}

fn reset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let cluster = context.cluster()?;
    let is_hard = match &args[2..] {
        [] => false,
        [option] if option.is("hard") || option.is("soft") => option.is("hard"),
        [_] => return Err(Error::SYNTAX),
        _ => return Err(Error::subcommand(args)),
    };
    let (node, has_keys) = (context.node, has_keys(context));
    let (result, saved) = cluster.act_durably(|engine| engine.reset(is_hard, has_keys));
    result.map_err(Error::new)?;
    node.migrations.cancel_all("the node was reset");
    if node.set_primary(&mut context.keys, None) || has_keys {
        node.discard_data(&mut context.keys);
    }
    saved.map(|()| context.reply.ok()).map_err(Error::new)
}

fn set_config_epoch(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let epoch = context.cluster().and_then(|_| args[2].integer())?;
    let epoch =
        u64::try_from(epoch).map_err(|_| Error::new(format_args!("Invalid config epoch specified: {epoch}")))?;
    change_and_confirm(context, |engine| engine.set_config_epoch(epoch))
}

fn bump_epoch(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (is_bumped, epoch) =
        change(context, |engine| Ok((engine.bump_epoch(), engine.topology().myself.config_epoch)))?;
    context.reply.simple(format!("{} {epoch}", if is_bumped { "BUMPED" } else { "STILL" }));
    Ok(())
}

fn save_config(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let saved = context.cluster()?.save();
    saved
        .map(|()| context.reply.ok())
        .map_err(|cause| Error::new(format_args!("error saving the cluster node config: {cause}")))
}
