//! Whether a node leads or follows, and changing that outside a cluster.

use std::time::{Duration, Instant};

use super::{ADMIN, checked_host};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result};
use crate::replication::{FailoverPlan, LinkState, ReplicaState};

const FOLLOW: Flags = ADMIN.union(Flags::STALE).union(Flags::ALL_SLOTS);

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("replicaof", 3, FOLLOW, follow)
            .doc("host port | NO ONE", "Follows a primary, or stops following."),
        Command::new("slaveof", 3, FOLLOW, follow).doc("host port | NO ONE", "The old name of REPLICAOF."),
        Command::new("role", 1, Flags::ANY_STATE.union(Flags::NOSCRIPT).union(Flags::FAST), role)
            .category(Category::ADMIN.union(Category::DANGEROUS))
            .doc("", "Says whether this node leads or follows, and how far it is."),
        Command::new("failover", -1, FOLLOW, fail_over)
            .doc("[TO host port [FORCE]] [TIMEOUT ms] | ABORT", "Trades places with a replica, and loses no write."),
    ],
};

fn follow(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let node = context.node;
    if node.cluster.is_some() {
        return Err(Error::new("REPLICAOF not allowed in cluster mode."));
    }
    if node.replication.is_failing_over() {
        return Err(Error::new("REPLICAOF not allowed while failing over."));
    }
    let address = if args[1].is("no") && args[2].is("one") {
        node.replication.check_promotion(context.settings)?;
        None
    } else {
        let port = args[2].integer().ok().and_then(|port| u16::try_from(port).ok());
        Some((checked_host(args[1])?, port.ok_or(Error::fixed("ERR Invalid master port"))?))
    };
    let is_following = address.is_some();
    let is_change = node.choose_primary(&mut context.keys, address);
    context.note_promotion();
    context.reply.simple(if is_following && !is_change { "OK Already connected to specified primary" } else { "OK" });
    Ok(())
}

fn fail_over(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, replication) = (context.node, &context.node.replication);
    if node.cluster.is_some() {
        return Err(Error::new("FAILOVER not allowed in cluster mode. Use CLUSTER FAILOVER command instead."));
    }
    if matches!(args, [_, option] if option.is("abort")) {
        if !replication.is_failing_over() {
            return Err(Error::new("No failover in progress."));
        }
        node.abort_failover(&mut context.keys, "Failover manually aborted");
        context.reply.ok();
        return Ok(());
    }
    let (plan, replicas) = (parse_failover(&args[1..])?, replication.replicas());
    let target = plan.target.as_ref().map(|(host, port)| replicas.iter().find(|replica| replica.is_at(host, *port)));
    let refusal = match target {
        _ if replication.is_failing_over() => "FAILOVER already in progress.",
        _ if replication.is_replica() => "FAILOVER is not valid when server is a replica.",
        _ if replicas.is_empty() => "FAILOVER requires connected replicas.",
        _ if plan.is_forced && (plan.deadline.is_none() || target.is_none()) => {
            "FAILOVER with force option requires both a timeout and target HOST and IP."
        }
        Some(None) => "FAILOVER target HOST and PORT is not a replica.",
        Some(Some(replica)) if replica.progress().state != ReplicaState::Online => {
            "FAILOVER target replica is not online."
        }
        _ => return node.begin_failover(plan).map(|()| context.reply.ok()).map_err(Error::new),
    };
    Err(Error::new(refusal))
}

fn parse_failover(arguments: Args<'_>) -> Result<FailoverPlan> {
    let (mut plan, mut options) = (FailoverPlan::default(), Options::new(arguments));
    while let Some(option) = options.next() {
        if option.is("timeout") && plan.deadline.is_none() {
            let timeout_ms = u64::try_from(options.value()?.integer()?).ok().filter(|timeout_ms| *timeout_ms > 0);
            let timeout_ms = timeout_ms.ok_or(Error::fixed("ERR FAILOVER timeout must be greater than 0"))?;
            plan.deadline = Instant::now().checked_add(Duration::from_millis(timeout_ms));
        } else if option.is("to") && plan.target.is_none() {
            let (host, port) = (options.value()?, options.value()?.integer()?);
            plan.target = Some((checked_host(host)?, port.try_into().map_err(|_| Error::NOT_INTEGER)?));
        } else if option.is("force") && !plan.is_forced {
            plan.is_forced = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    Ok(plan)
}

fn role(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (node, reply) = (context.node, &mut *context.reply);
    if let Some(link) = node.replication.link() {
        reply.array(5);
        reply.bulk("slave");
        reply.bulk(link.primary.host);
        reply.count(link.primary.port.into());
        reply.bulk(match link.state {
            LinkState::Connecting => "connecting",
            LinkState::Syncing => "sync",
            LinkState::Up => "connected",
        });
        reply.integer(if link.state == LinkState::Up { node.log.offset() as i64 } else { -1 });
        return Ok(());
    }
    let mut replicas = node.replication.replicas();
    replicas.retain(|replica| replica.progress().state == ReplicaState::Online);
    reply.array(3);
    reply.bulk("master");
    reply.integer(node.log.offset() as i64);
    reply.array(replicas.len());
    for replica in replicas {
        reply.bulks([replica.ip.clone(), replica.port.to_string(), replica.progress().acknowledged.to_string()]);
    }
    Ok(())
}
