//! Choosing a primary, serving replicas, and waiting for them.

use std::convert::Infallible;
use std::time::{Duration, Instant};

use slotwise_config::Settings;
use slotwise_resp::Reply;
use slotwise_resp::number::parse_unsigned;

use crate::client::{Next, Suspension};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, quoted};
use crate::replication::{LinkState, Primary, ReplicaState, SyncRequest, serve_replica};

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
        Command::new("psync", -3, ADMIN.union(Flags::NO_MULTI), resume)
            .doc("id offset", "Sends the writes that a replica lacks, after a snapshot if need be."),
        Command::new("wait", 3, Flags::BLOCKING, wait)
            .category(Category::CONNECTION)
            .tips(WAIT_TIPS)
            .doc("replicas ms", "Waits until so many replicas have this connection's writes."),
    ],
};

fn follow(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let node = context.node;
    if node.cluster.is_some() {
        return Err(Error::new("REPLICAOF not allowed in cluster mode."));
    }
    let address = if args[1].is("no") && args[2].is("one") {
        None
    } else {
        let port = args[2].integer().ok().and_then(|port| u16::try_from(port).ok());
        Some((checked_host(args[1])?, port.ok_or(Error::fixed("ERR Invalid master port"))?))
    };
    let primary = address.clone().map(|(host, port)| Primary { host, port, id: None });
    if !node.set_primary(&mut context.keys, primary) && address.is_some() {
        context.reply.simple("OK Already connected to specified primary");
        return Ok(());
    }
    let Ok(()) = node.change_settings(|settings| {
        let mut settings = Settings::clone(settings);
        settings.replicaof = address;
        Ok::<_, Infallible>(settings)
    });
    context.reply.ok();
    Ok(())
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
            "version" | "set-cluster-node-id" => {}
            // These are for a link that is already up, and get no reply.
            "ack" | "getack" => return Ok(()),
            _ => return Err(Error::new(format_args!("Unrecognized REPLCONF option: {}", quoted(option)))),
        }
    }
    context.reply.ok();
    Ok(())
}

fn resume(context: &mut Context<'_>, args: Args<'_>) -> Result {
    // A replica asks for the byte after its last, counting from 1.
    let offset = parse_unsigned(args[2]).and_then(|next| next.checked_sub(1)).filter(|_| args[1] != b"?");
    feed(context, SyncRequest::Resume { id: args[1].to_vec(), offset })
}

fn feed(context: &mut Context<'_>, request: SyncRequest) -> Result {
    context.require_member()?;
    let node = context.node;
    if node.is_recovering() || (node.replication.is_replica() && !node.replication.is_link_up()) {
        return Err(Error::fixed("NOMASTERLINK Can't SYNC while not connected with my master"));
    }
    let offer = std::mem::take(&mut context.session.replica_offer);
    let serve = move |stream, registration| serve_replica(node, stream, registration, offer, request);
    context.session.next = Some(Next::HandOff(Box::new(serve)));
    Ok(())
}

fn wait(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, offset) = (context.node, context.session.write_offset);
    if node.replication.is_replica() {
        return Err(Error::new(
            "WAIT cannot be used with replica instances. Please also note that if a replica is configured to be \
             writable (which is not the default) writes to replicas are just local and are not propagated.",
        ));
    }
    let (wanted, timeout) = (args[1].integer()?, args[2].timeout_ms()?);
    wait_for_confirmations(context, timeout, move |reply, is_late| {
        let reached = node.replication.count_reached(offset);
        (reached as i64 >= wanted || is_late || node.replication.is_replica()).then(|| reply.count(reached)).is_some()
    });
    Ok(())
}

fn wait_for_confirmations(
    context: &mut Context<'_>,
    timeout: Option<Duration>,
    mut poll: impl FnMut(&mut Reply, bool) -> bool + Send + 'static,
) {
    let may_block = context.may_block();
    if !poll(context.reply, !may_block) {
        context.node.request_acknowledgements();
        context.session.handle.start_blocking();
        context.session.next =
            Some(Suspension::until(timeout.and_then(|timeout| Instant::now().checked_add(timeout)), poll));
    }
}
