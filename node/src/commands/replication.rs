//! Choosing a primary, serving replicas, and waiting for them.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_resp::Reply;
use slotwise_resp::number::parse_unsigned;

use crate::client::{Next, Suspension};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result, quoted};
use crate::interest::blocking::ROLE_CHANGED;
use crate::persistence::Milestone;
use crate::replication::{FailoverPlan, LinkState, ReplicaState, SyncRequest, serve_replica};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);
const FOLLOW: Flags = ADMIN.union(Flags::STALE).union(Flags::ALL_SLOTS);
const WAIT_TIPS: &[&str] = &["request_policy:all_shards", "response_policy:agg_min"];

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
        Command::new("replconf", -1, Flags::OPERATE.union(Flags::ALLOW_BUSY), configure_replica)
            .doc("[option value ...]", "How a replica introduces itself."),
        Command::new("sync", 1, ADMIN.union(Flags::NO_MULTI), |context, _| feed(context, SyncRequest::Plain))
            .doc("", "Sends a snapshot, and then every write."),
        Command::new("psync", -3, ADMIN.union(Flags::NO_MULTI).union(Flags::ALL_SLOTS), resume)
            .doc("id offset [FAILOVER]", "Sends the writes that a replica lacks, after a snapshot if need be."),
        Command::new("wait", 3, Flags::BLOCKING, wait)
            .category(Category::CONNECTION)
            .tips(WAIT_TIPS)
            .doc("replicas ms", "Waits until so many replicas have this connection's writes."),
        Command::new("waitaof", 4, Flags::BLOCKING, wait_for_disks).category(Category::CONNECTION).tips(WAIT_TIPS).doc(
            "local replicas ms",
            "Waits until this node and so many replicas have this connection's writes on disk.",
        ),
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

/// It goes into `INFO` and the config file.
fn checked_host(host: &[u8]) -> Result<String> {
    let is_valid = (1..256).contains(&host.len())
        && host.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-._:%".contains(byte));
    let invalid = || Error::new(format_args!("'{}' is not an IP address or a host name", quoted(host)));
    is_valid.then(|| String::from_utf8_lossy(host).into()).ok_or_else(invalid)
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

fn configure_replica(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (pairs, []) = args[1..].as_chunks() else { return Err(Error::SYNTAX) };
    let offer = &mut context.session.replica_offer;
    for [option, value] in pairs {
        match quoted(option).to_lowercase().as_str() {
            "listening-port" => offer.port = value.integer_in(0..=u16::MAX.into())? as u16,
            "ip-address" => offer.ip = Some(checked_host(value)?),
            "capa" => {
                offer.reads_until_mark |= value.is("eof");
                offer.follows_new_ids |= value.is("psync2");
            }
            "rdb-only" => offer.wants_snapshot_only = value.integer_in(0..=1)? == 1,
            "version" => offer.major_version = quoted(value).split('.').next().and_then(|major| major.parse().ok()),
            "set-cluster-node-id" => {}
            // These are for a link that is already up, and get no reply.
            "ack" | "getack" => return Ok(()),
            _ => return Err(Error::new(format_args!("Unrecognized REPLCONF option: {}", quoted(option)))),
        }
    }
    context.reply.ok();
    Ok(())
}

fn resume(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args.get(3).is_some_and(|option| option.is("failover")) {
        take_over(context, args[1])?;
    }
    // A replica asks for the byte after its last, counting from 1.
    let offset = parse_unsigned(args[2]).and_then(|next| next.checked_sub(1)).filter(|_| args[1] != b"?");
    feed(context, SyncRequest::Resume { id: args[1].to_vec(), offset })
}

fn take_over(context: &mut Context<'_>, id: &[u8]) -> Result {
    context.require_member()?;
    let node = context.node;
    if node.cluster.is_some() {
        return Err(Error::new("PSYNC FAILOVER not allowed in cluster mode."));
    }
    if !node.replication.is_replica() {
        return Err(Error::new("PSYNC FAILOVER can't be sent to a master."));
    }
    if node.log.summary().id.as_bytes() != id {
        return Err(Error::new("PSYNC FAILOVER replid must match my replid."));
    }
    node.choose_primary(&mut context.keys, None);
    Ok(())
}

fn feed(context: &mut Context<'_>, request: SyncRequest) -> Result {
    context.require_member()?;
    let node = context.node;
    if node.replication.is_failing_over() {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while failing over"));
    }
    if node.is_recovering() || (node.replication.is_replica() && !node.replication.is_link_up()) {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let offer = std::mem::take(&mut context.session.replica_offer);
    let serve = move |stream, registration| serve_replica(node, stream, registration, offer, request);
    context.session.next = Some(Next::HandOff(Box::new(serve)));
    Ok(())
}

fn wait(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, offset) = (context.node, context.offset_to_confirm());
    refuse_on_replica(context, "WAIT")?;
    let (replicas, timeout) = (args[1].integer()?.max(0) as usize, args[2].timeout_ms()?);
    let milestone = Milestone { offset, replicas, ..Milestone::default() };
    wait_for(context, milestone, timeout, move |reply| reply.count(node.replication.count_reached(offset)));
    Ok(())
}

fn wait_for_disks(context: &mut Context<'_>, args: Args<'_>) -> Result {
    const IS_OFF: Error = Error::fixed("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
    let (node, offset, end) = (context.node, context.offset_to_confirm(), context.node.aof.journal.end());
    let (is_local, synced_replicas) = (args[1].integer_in(0..=1)? == 1, args[2].integer_in(0..=i64::MAX)? as usize);
    let timeout = args[3].timeout_ms()?;
    refuse_on_replica(context, "WAITAOF")?;
    if is_local && !node.aof.is_on() {
        return Err(IS_OFF);
    }
    let milestone = Milestone { synced: is_local.then_some(end), offset, synced_replicas, ..Milestone::default() };
    wait_for(context, milestone, timeout, move |reply| {
        if is_local && !node.aof.is_on() {
            return reply.error(IS_OFF.as_str());
        }
        reply.array(2);
        reply.flag(node.aof.has_synced(end));
        reply.count(node.replication.count_synced(offset));
    });
    Ok(())
}

impl Context<'_> {
    /// A proxy waits on another link than the one that carried its client's writes.
    fn offset_to_confirm(&self) -> u64 {
        if self.session.is_proxied { self.node.log.offset() } else { self.session.write_offset }
    }
}

fn refuse_on_replica(context: &Context<'_>, command: &str) -> Result {
    if !context.node.replication.is_replica() {
        return Ok(());
    }
    Err(Error::new(format_args!(
        "{command} cannot be used with replica instances. Please also note that if a replica is configured to be \
         writable (which is not the default) writes to replicas are just local and are not propagated."
    )))
}

/// Answers when the milestone is reached, or no longer can be, or time is up.
fn wait_for(
    context: &mut Context<'_>,
    milestone: Milestone,
    timeout: Option<Duration>,
    answer: impl Fn(&mut Reply) + Send + 'static,
) {
    let (node, client, may_block) = (context.node, Arc::clone(&context.session.handle), context.may_block());
    let poll = move |reply: &mut Reply, is_late: bool| {
        if node.replication.is_replica_for_good() {
            reply.error(ROLE_CHANGED.as_str());
            return true;
        }
        let is_hopeless = milestone.synced.is_some() && !node.aof.is_on();
        let is_over = is_late || is_hopeless || !node.must_wait_for(milestone, &client);
        if is_over {
            answer(reply);
        }
        is_over
    };
    if !poll(context.reply, !may_block) {
        node.request_acknowledgements();
        context.session.handle.start_blocking();
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        context.session.next = Some(Suspension::until(deadline, poll));
    }
}
