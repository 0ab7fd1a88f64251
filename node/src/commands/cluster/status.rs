//! The state of the nodes and of the bus, for people and tools.

use slotwise_cluster::wire::Kind;
use slotwise_cluster::{Engine, Health, Liveness, Member, Terms};

use super::{ADMINISTER, node_id, unknown_node};
use crate::commands::tips::VARIES;
use crate::dispatch::{Args, Category, Command, Context, Error, Family, Flags, Result};
use crate::node::Node;

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|info", 2, Flags::ANY_STATE, info).tips(VARIES).doc("", "Reports the cluster's state."),
        Command::new("cluster|nodes", 2, Flags::ANY_STATE, nodes)
            .tips(VARIES)
            .doc("", "Describes each node in a line."),
        Command::new("cluster|myid", 2, Flags::ANY_STATE, my_id).doc("", "Returns this node's id."),
        Command::new("cluster|myshardid", 2, Flags::ANY_STATE, my_shard_id)
            .tips(VARIES)
            .doc("", "Returns the id of this node's shard."),
        Command::new("cluster|replicas", 3, ADMINISTER, replicas)
            .tips(VARIES)
            .doc("node-id", "Describes each replica of a primary in a line."),
        Command::new("cluster|slaves", 3, ADMINISTER, replicas)
            .tips(VARIES)
            .doc("node-id", "The old name of CLUSTER REPLICAS."),
        Command::new("cluster|count-failure-reports", 3, ADMINISTER, count_failure_reports)
            .tips(VARIES)
            .doc("node-id", "Counts the voters that have lately reported a node as failing."),
        Command::new("cluster|links", 2, Flags::STALE, links)
            .tips(VARIES)
            .doc("", "Lists this node's bus connections."),
    ],
};

fn info(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let cluster = context.cluster()?;
    let mut fields = cluster.inspect(|engine| [census(engine), traffic(engine)].concat());
    fields.push(("total_cluster_links_buffer_limit_exceeded".into(), cluster.backlogs().overflows));
    let lines: String = fields.iter().map(|(name, value)| format!("{name}:{value}\r\n")).collect();
    let state = if cluster.health() == Health::Ok { "ok" } else { "fail" };
    let durability = cluster.inspect(|engine| durability(engine, context.node));
    context.reply.text(format!("cluster_state:{state}\r\n{lines}{durability}"));
    Ok(())
}

fn durability(engine: &Engine, node: &Node) -> String {
    let in_sync: Vec<_> = engine.in_sync_copies().into_iter().flatten().map(|copy| copy.node.as_str()).collect();
    let mode = if *engine.terms() == Terms::Async { "async" } else { "sync" };
    let problem = node.durability_problem(engine.terms()).unwrap_or_default();
    let rules = if engine.topology().ledger.in_force().is_some() { "slotwise" } else { "redis" };
    let fields =
        [("rules", rules), ("durability", mode), ("in_sync", &in_sync.join(",")), ("durability_problem", problem)];
    fields.map(|(name, value)| format!("cluster_{name}:{value}\r\n")).concat()
}

fn census(engine: &Engine) -> Vec<(String, u64)> {
    let topology = engine.topology();
    let those = |is_wanted: fn(&Member) -> bool| topology.members().filter(move |member| is_wanted(member));
    let slots = |is_wanted| those(is_wanted).map(|member| member.slots.len()).sum::<usize>();
    let voters = |is_wanted| those(is_wanted).filter(|member| !member.slots.is_empty()).count();
    let is_suspected = |member: &Member| member.liveness == Liveness::Suspected;
    let counts = [
        ("slots_assigned", slots(|_| true)),
        ("slots_ok", slots(Member::is_alive)),
        ("slots_pfail", slots(is_suspected)),
        ("slots_fail", slots(Member::has_failed)),
        ("nodes_pfail", those(is_suspected).count()),
        ("nodes_fail", those(Member::has_failed).count()),
        ("voting_nodes_pfail", voters(is_suspected)),
        ("voting_nodes_fail", voters(Member::has_failed)),
        ("known_nodes", topology.members().count() + engine.handshakes().count()),
        ("size", voters(|_| true)),
        ("voters", topology.voters().count()),
        ("voters_changing", engine.is_changing_voters().into()),
        ("is_voter", topology.voters().contains(topology.myself.id).into()),
        ("is_behind", (engine.in_sync_copies().is_some() && !engine.is_in_sync()).into()),
    ];
    let epochs = [("current_epoch", topology.current_epoch), ("my_epoch", topology.my_leader().config_epoch)];
    let fields = counts.into_iter().map(|(name, count)| (name, count as u64)).chain(epochs);
    let fields =
        fields.chain(engine.ms_since_setslot().map(|elapsed_ms| ("last_setslot_seconds_ago", elapsed_ms / 1000)));
    fields.map(|(name, value)| (format!("cluster_{name}"), value)).collect()
}

fn traffic(engine: &Engine) -> Vec<(String, u64)> {
    let mut fields = Vec::new();
    for (direction, counts) in [("sent", engine.traffic().sent), ("received", engine.traffic().received)] {
        let seen = Kind::ALL.iter().zip(counts).filter(|(_, count)| *count > 0);
        fields.extend(seen.map(|((_, kind), count)| (format!("cluster_stats_messages_{kind}_{direction}"), count)));
        fields.push((format!("cluster_stats_messages_{direction}"), counts.iter().sum()));
    }
    for (direction, bytes) in [("sent", engine.traffic().sent_bytes), ("received", engine.traffic().received_bytes)] {
        let published = bytes[Kind::Publish as usize] + bytes[Kind::PublishShard as usize];
        fields.push((format!("cluster_stats_bytes_{direction}"), bytes.iter().sum()));
        fields.push((format!("cluster_stats_pubsub_bytes_{direction}"), published));
        fields.push((format!("cluster_stats_module_bytes_{direction}"), bytes[Kind::Module as usize]));
    }
    fields
}

fn nodes(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (cluster, is_tls) = (context.cluster()?, context.is_tls());
    let text: String = cluster.inspect(|engine| {
        let topology = cluster.ports.topology_for(engine.topology(), is_tls);
        let members = topology.members().map(|member| topology.describe(member) + "\n");
        let strangers = engine.handshakes().map(|(id, address)| {
            format!("{id} {} handshake - 0 0 0 disconnected\n", cluster.ports.address_for(address, is_tls))
        });
        members.chain(strangers).collect()
    });
    context.reply.text(text);
    Ok(())
}

fn my_id(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let id = context.cluster()?.my_id();
    context.reply.bulk(id.as_bytes());
    Ok(())
}

fn my_shard_id(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let id = context.cluster()?.inspect(|engine| engine.topology().myself.shard);
    context.reply.bulk(id.as_bytes());
    Ok(())
}

fn about<R>(context: &Context<'_>, argument: &[u8], look: impl FnOnce(&Engine, &Member) -> R) -> Result<R> {
    let (cluster, id) = (context.cluster()?, node_id(argument)?);
    cluster
        .inspect(|engine| engine.topology().member(id).map(|member| look(engine, member)))
        .ok_or_else(|| unknown_node(argument))
}

fn replicas(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let ports = context.cluster()?.ports;
    let lines: Option<Vec<_>> = about(context, args[2], |engine, primary| {
        let topology = ports.topology_for(engine.topology(), context.is_tls());
        primary
            .is_primary()
            .then(|| topology.replicas_of(primary.id).map(|replica| topology.describe(replica)).collect())
    })?;
    context.reply.bulks(lines.ok_or(Error::fixed("ERR The specified node is not a master"))?);
    Ok(())
}

fn count_failure_reports(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let count = about(context, args[2], Engine::failure_report_count)?;
    context.reply.count(count);
    Ok(())
}

fn links(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (cluster, reply) = (context.cluster()?, &mut *context.reply);
    let mut links: Vec<_> = cluster.inspect(|engine| engine.link_summaries().collect());
    links.sort_by_key(|link| (link.peer, !link.is_outbound));
    let backlogs = cluster.backlogs();
    reply.array(links.len());
    for link in links {
        let backlog_bytes = backlogs.bytes.get(&link.link).copied().unwrap_or(0);
        reply.map(6);
        let direction = if link.is_outbound { "to" } else { "from" };
        ["direction", direction, "node", link.peer.as_str(), "create-time"].iter().for_each(|word| reply.bulk(word));
        reply.integer(link.created_ms as i64);
        ["events", if backlog_bytes > 0 { "rw" } else { "r" }].iter().for_each(|word| reply.bulk(word));
        for name in ["send-buffer-allocated", "send-buffer-used"] {
            reply.bulk(name);
            reply.count(backlog_bytes);
        }
    }
    Ok(())
}
