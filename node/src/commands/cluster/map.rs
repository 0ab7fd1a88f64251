//! Which nodes serve which slots, for clients.

use std::collections::BTreeMap;

use slotwise_cluster::{Member, NodeId};
use slotwise_config::EndpointType;
use slotwise_resp::Reply;

use crate::cluster::{Ports, preferred_host};
use crate::commands::tips::VARIES;
use crate::dispatch::{Args, Category, Command, Context, Family, Flags, Result};

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::empty(),
    commands: &[
        Command::new("cluster|slots", 2, Flags::ANY_STATE, slots)
            .tips(VARIES)
            .doc("", "Lists the ranges of slots, each with its primary and replicas."),
        Command::new("cluster|shards", 2, Flags::ANY_STATE, shards)
            .tips(VARIES)
            .doc("", "Lists the shards, each with its slots and nodes."),
    ],
};

/// A replica's offset is 0 until it has synced.
fn health(member: &Member) -> &'static str {
    match member {
        _ if member.has_failed() => "fail",
        Member { offset: 0, .. } if !member.is_primary() => "loading",
        _ => "online",
    }
}

fn slots(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (cluster, preferred) = (context.cluster()?, context.settings.cluster_preferred_endpoint_type);
    let (is_tls, reply) = (context.is_tls(), &mut *context.reply);
    cluster.inspect(|engine| {
        let topology = engine.topology();
        let mut ranges: Vec<_> =
            topology.members().flat_map(|owner| owner.slots.ranges().map(move |it| (it, owner))).collect();
        ranges.sort_by_key(|(range, _)| *range.start());
        reply.array(ranges.len());
        for (range, owner) in ranges {
            let mut replicas: Vec<_> =
                topology.replicas_of(owner.id).filter(|replica| health(replica) == "online").collect();
            // Tools wait until all nodes give the same reply.
            replicas.sort_by_key(|replica| replica.id);
            reply.array(3 + replicas.len());
            reply.integer((*range.start()).into());
            reply.integer((*range.end()).into());
            for member in [owner].into_iter().chain(replicas) {
                reply_endpoint(reply, member, preferred, cluster.ports.of(member.address, is_tls));
            }
        }
    });
    Ok(())
}

/// The preferred way to reach the node, and then the other ways.
fn reply_endpoint(reply: &mut Reply, member: &Member, preferred: EndpointType, port: u16) {
    reply.array(4);
    reply.bulk_or_null((preferred != EndpointType::UnknownEndpoint).then(|| preferred_host(member, preferred)));
    reply.integer(port.into());
    reply.bulk(member.id.as_bytes());
    let ip = (preferred != EndpointType::Ip).then(|| ("ip", preferred_host(member, EndpointType::Ip)));
    let hostname = (preferred != EndpointType::Hostname && !member.hostname.is_empty())
        .then(|| ("hostname", member.hostname.clone()));
    let zone = (!member.zone.is_empty()).then(|| ("availability-zone", member.zone.clone()));
    let others: Vec<_> = ip.into_iter().chain(hostname).chain(zone).collect();
    reply.map(others.len());
    others.iter().for_each(|(name, value)| reply_text_field(reply, name, value));
}

fn shards(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (cluster, preferred) = (context.cluster()?, context.settings.cluster_preferred_endpoint_type);
    let reply = &mut *context.reply;
    cluster.inspect(|engine| {
        let mut shards: BTreeMap<NodeId, Vec<&Member>> = BTreeMap::new();
        engine.topology().members().for_each(|member| shards.entry(member.shard).or_default().push(member));
        reply.array(shards.len());
        for (id, mut members) in shards {
            members.sort_by_key(|member| (member.slots.is_empty(), member.id));
            let ranges = members.iter().flat_map(|member| member.slots.ranges());
            let bounds: Vec<u16> = ranges.flat_map(|range| [*range.start(), *range.end()]).collect();
            reply.map(3);
            reply.bulk("slots");
            reply.array(bounds.len());
            bounds.into_iter().for_each(|slot| reply.integer(slot.into()));
            reply.bulk("nodes");
            reply.array(members.len());
            members.into_iter().for_each(|member| reply_member(reply, member, preferred, cluster.ports));
            reply_text_field(reply, "id", id.as_str());
        }
    });
    Ok(())
}

fn reply_member(reply: &mut Reply, member: &Member, preferred: EndpointType, ports: Ports) {
    let mut open = vec![("port", ports.of(member.address, false)), ("tls-port", ports.of(member.address, true))];
    open.retain(|(_, port)| *port != 0);
    reply.map(6 + open.len() + usize::from(!member.hostname.is_empty()) + usize::from(!member.zone.is_empty()));
    reply_text_field(reply, "id", member.id.as_str());
    for (name, port) in open {
        reply.bulk(name);
        reply.integer(port.into());
    }
    reply_text_field(reply, "ip", &preferred_host(member, EndpointType::Ip));
    reply_text_field(reply, "endpoint", &preferred_host(member, preferred));
    if !member.hostname.is_empty() {
        reply_text_field(reply, "hostname", &member.hostname);
    }
    reply_text_field(reply, "role", if member.is_primary() { "master" } else { "replica" });
    reply.bulk("replication-offset");
    reply.integer(member.offset.try_into().unwrap_or(i64::MAX));
    reply_text_field(reply, "health", health(member));
    if !member.zone.is_empty() {
        reply_text_field(reply, "availability-zone", &member.zone);
    }
}

fn reply_text_field(reply: &mut Reply, name: &str, value: &str) {
    reply.bulk(name);
    reply.bulk(value);
}
