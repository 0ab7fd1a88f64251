//! The `SENTINEL` subcommands that only look.

use slotwise_resp::Reply;
use slotwise_sentinel::Fields;

use crate::dispatch::{Args, Category, Command, Context, Family, Flags, Result};

const LOOK: Flags = Flags::OPERATE;

pub static FAMILY: Family = Family {
    group: "sentinel",
    category: Category::empty(),
    commands: &[
        Command::new("sentinel|get-master-addr-by-name", 3, LOOK, address).doc("name", "Says where a primary is."),
        Command::new("sentinel|get-primary-addr-by-name", 3, LOOK, address).doc("name", "Says where a primary is."),
        Command::new("sentinel|master", 3, LOOK, primary).doc("name", "Describes a primary."),
        Command::new("sentinel|primary", 3, LOOK, primary).doc("name", "Describes a primary."),
        Command::new("sentinel|masters", 2, LOOK, primaries).doc("", "Describes every primary."),
        Command::new("sentinel|primaries", 2, LOOK, primaries).doc("", "Describes every primary."),
        Command::new("sentinel|replicas", 3, LOOK, replicas).doc("name", "Describes a primary's replicas."),
        Command::new("sentinel|slaves", 3, LOOK, replicas).doc("name", "The old name of REPLICAS."),
        Command::new("sentinel|sentinels", 3, LOOK, peers).doc("name", "Describes a primary's other Sentinels."),
        Command::new("sentinel|ckquorum", 3, LOOK, check_quorum)
            .doc("name", "Says whether enough Sentinels are up for a failover."),
        Command::new("sentinel|info-cache", -2, LOOK, cached_info)
            .doc("[name ...]", "Returns each server's last INFO, with its age."),
        Command::new("sentinel|myid", 2, LOOK, id).doc("", "Returns this Sentinel's id."),
        Command::new("sentinel|pending-scripts", 2, LOOK, pending_scripts)
            .doc("", "Lists the scripts that are running or waiting."),
    ],
};

fn write_pairs(reply: &mut Reply, fields: &Fields) {
    for (name, value) in &fields.0 {
        reply.bulk(name);
        reply.bulk(value);
    }
}

fn write_one(reply: &mut Reply, fields: &Fields) {
    reply.map(fields.0.len());
    write_pairs(reply, fields);
}

fn write_all(reply: &mut Reply, members: &[Fields]) {
    reply.array(members.len());
    members.iter().for_each(|fields| write_one(reply, fields));
}

fn address(context: &mut Context<'_>, args: Args<'_>) -> Result {
    match context.sentinel()?.act(|engine| engine.primary_address(args[2])) {
        Some(address) => context.reply.bulks([address.host, address.port.to_string()]),
        None => context.reply.null_array(),
    }
    Ok(())
}

fn primary(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let fields = context.sentinel()?.act(|engine| engine.describe_primary(args[2]))?;
    write_one(context.reply, &fields);
    Ok(())
}

fn primaries(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let members = context.sentinel()?.act(|engine| engine.describe_primaries());
    write_all(context.reply, &members);
    Ok(())
}

fn replicas(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let members = context.sentinel()?.act(|engine| engine.describe_replicas(args[2]))?;
    write_all(context.reply, &members);
    Ok(())
}

fn peers(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let members = context.sentinel()?.act(|engine| engine.describe_peers(args[2]))?;
    write_all(context.reply, &members);
    Ok(())
}

fn check_quorum(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let usable = context.sentinel()?.act(|engine| engine.check_quorum(args[2]))?;
    context.reply.simple(format!("OK {usable} usable Sentinels. Quorum and failover authorization can be reached"));
    Ok(())
}

fn cached_info(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (sentinel, reply, wanted) = (context.sentinel()?, &mut *context.reply, &args[2..]);
    sentinel.act(|engine| {
        let is_wanted = |name: &&str| wanted.is_empty() || wanted.contains(&name.as_bytes());
        let names: Vec<&str> = engine.group_names().filter(is_wanted).collect();
        reply.array(names.len() * 2);
        for name in names {
            let reports = engine.cached_reports(name);
            reply.bulk(name);
            reply.array(reports.len());
            for report in reports {
                reply.array(2);
                reply.count(report.map_or(0, |(age_ms, _)| age_ms as usize));
                reply.bulk_or_null(report.map(|(_, text)| text));
            }
        }
    });
    Ok(())
}

fn id(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let id = context.sentinel()?.act(|engine| engine.id());
    context.reply.bulk(id.as_str());
    Ok(())
}

fn pending_scripts(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (scripts, reply) = (context.sentinel()?.pending_scripts(), &mut *context.reply);
    reply.array(scripts.len());
    for (command_line, fields) in scripts {
        reply.map(1 + fields.0.len());
        reply.bulk("argv");
        reply.bulks(command_line);
        write_pairs(reply, &fields);
    }
    Ok(())
}
