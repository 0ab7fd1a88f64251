//! What a replica sends to join its primary.

use super::{ADMIN, checked_host};
use crate::client::Next;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, quoted};
use crate::replication::{NEWEST_CAPABILITY, SyncRequest, serve_replica};

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("replconf", -1, Flags::OPERATE.union(Flags::ALLOW_BUSY), configure_replica)
            .doc("[option value ...]", "How a replica introduces itself."),
        Command::new("sync", 1, ADMIN.union(Flags::NO_MULTI), |context, _| feed(context, SyncRequest::Plain))
            .doc("", "Sends a snapshot, and then every write."),
        Command::new("psync", -3, ADMIN.union(Flags::NO_MULTI).union(Flags::ALL_SLOTS), resume)
            .doc("id offset [FAILOVER]", "Sends the writes that a replica lacks, after a snapshot if need be."),
    ],
};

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
                offer.is_redis_8 |= value.is("rdb-channel-repl");
                offer.reads_everything |= value.is(NEWEST_CAPABILITY);
            }
            "rdb-only" => offer.wants_snapshot_only = value.integer_in(0..=1)? == 1,
            "rdb-filter-only" => {
                let filters = || value.split(|byte| *byte == b' ').filter(|filter| !filter.is_empty());
                if let Some(unknown) = filters().find(|filter| !filter.is("functions")) {
                    return Err(Error::new(format_args!("Unsupported rdb-filter-only option: {}", quoted(unknown))));
                }
                offer.wants_no_keys = true;
                offer.wants_no_functions = filters().next().is_none();
            }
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
    let offset =
        u64::try_from(args[2].integer()?).ok().and_then(|next| next.checked_sub(1)).filter(|_| args[1] != b"?");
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
    node.replication.check_promotion(context.settings)?;
    if node.log.summary().id.as_bytes() != id {
        return Err(Error::new("PSYNC FAILOVER replid must match my replid."));
    }
    node.choose_primary(&mut context.keys, None);
    Ok(())
}

fn feed(context: &mut Context<'_>, request: SyncRequest) -> Result {
    // `redis-cli --cluster backup` sends a bare `SYNC`, and leaves after the snapshot.
    if matches!(request, SyncRequest::Plain) && context.require_member().is_err() {
        context.session.replica_offer.wants_snapshot_only = true;
    }
    // Who only takes a snapshot is never counted as a copy, so the access rules alone decide.
    if !context.session.replica_offer.wants_snapshot_only {
        context.require_member()?;
    }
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
