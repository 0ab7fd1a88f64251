//! Messages to bytes.

use std::net::IpAddr;

use bytes::{BufMut, Bytes};

use super::note::MODULE_ID;
use super::*;
use crate::NodeId;

const GOSSIP_BYTES: usize = 104;

/// Enough for most bodies, and for the extensions of most heartbeats.
const USUAL_EXTRA_BYTES: usize = 256;

impl Message {
    pub fn encode(&self) -> Bytes {
        let gossip_count = if let Body::Heartbeat(heartbeat) = &self.body { heartbeat.gossip.len() } else { 0 };
        let mut out = Vec::with_capacity(HEADER_BYTES + gossip_count * GOSSIP_BYTES + USUAL_EXTRA_BYTES);
        put_header(&mut out, &self.header, &self.body);
        put_body(&mut out, &self.body);
        let length = out.len() as u32;
        out[SIGNATURE.len()..][..4].copy_from_slice(&length.to_be_bytes());
        out.into()
    }
}

fn put_header(out: &mut Vec<u8>, header: &Header, body: &Body) {
    let (gossip_count, extension_count) = match body {
        Body::Heartbeat(heartbeat) => (heartbeat.gossip.len(), heartbeat.extensions.len()),
        _ => (0, 0),
    };
    out.put_slice(SIGNATURE);
    out.put_u32(0);
    [VERSION, header.port, body.kind() as u16, gossip_count as u16].into_iter().for_each(|field| out.put_u16(field));
    [header.current_epoch, header.config_epoch, header.offset].into_iter().for_each(|field| out.put_u64(field));
    out.put_slice(header.sender.as_bytes());
    header.slots.write_bitmap(out);
    out.put_slice(&header.primary.map_or([0; NodeId::LEN], |id| *id.as_bytes()));
    put_host(out, header.announced_ip, header.announced_name.as_deref());
    out.put_u16(extension_count as u16);
    out.put_bytes(0, RESERVED_BYTES);
    [header.second_port, header.bus_port, header.flags.0].into_iter().for_each(|field| out.put_u16(field));
    out.put_u8(header.is_cluster_down.into());
    let bits = [(header.is_paused, PAUSED), (header.is_forced, FORCED), (header.reads_extensions, READS_EXTENSIONS)];
    out.put_slice(&[bits.iter().filter(|(is_set, _)| *is_set).map(|(_, bit)| bit).sum(), 0, 0]);
}

fn put_body(out: &mut Vec<u8>, body: &Body) {
    match body {
        Body::Heartbeat(heartbeat) => {
            heartbeat.gossip.iter().for_each(|gossip| put_gossip(out, gossip));
            heartbeat.extensions.iter().for_each(|extension| put_extension(out, extension));
        }
        Body::Fail(id) => out.put_slice(id.as_bytes()),
        Body::Publish(Publication { channel, message, .. }) => {
            out.put_u32(channel.len() as u32);
            out.put_u32(message.len() as u32);
            out.put_slice(channel);
            out.put_slice(message);
        }
        Body::Update(claim) => {
            out.put_u64(claim.epoch);
            out.put_slice(claim.owner.as_bytes());
            claim.slots.write_bitmap(out);
        }
        Body::Note(note) => put_module_message(out, MODULE_ID, note.to_parts()),
        Body::Other => put_module_message(out, 0, (0, Vec::new())),
        Body::VoteRequest | Body::Vote | Body::PauseRequest => {}
    }
}

fn put_module_message(out: &mut Vec<u8>, module: u64, (kind, payload): (u8, Vec<u8>)) {
    out.put_u64(module);
    out.put_u32(payload.len() as u32);
    out.put_u8(kind);
    out.put_slice(&payload);
}

fn put_gossip(out: &mut Vec<u8>, gossip: &Gossip) {
    out.put_slice(gossip.id.as_bytes());
    out.put_u32(gossip.ping_sent_seconds);
    out.put_u32(gossip.pong_received_seconds);
    put_host(out, gossip.address.ip, gossip.announced_name.as_deref());
    [gossip.address.port, gossip.address.bus_port, gossip.flags.0, gossip.address.second_port, 0]
        .into_iter()
        .for_each(|field| out.put_u16(field));
}

fn put_extension(out: &mut Vec<u8>, extension: &Extension) {
    let (number, payload) = match extension {
        Extension::Hostname(name) => (HOSTNAME, [name.as_bytes(), &[0]].concat()),
        Extension::NodeName(name) => (NODE_NAME, [name.as_bytes(), &[0]].concat()),
        Extension::Forgotten { id, ban_seconds } => {
            (FORGOTTEN, [&id.as_bytes()[..], &ban_seconds.to_be_bytes()].concat())
        }
        Extension::Shard(id) => (SHARD, id.as_bytes().into()),
        Extension::Charter(stamp) => (CHARTER, stamp.to_bytes()),
        Extension::Zone(name) => (VALKEY_ZONE, [name.as_bytes(), &[0]].concat()),
        Extension::GivenSlots(slots) => {
            let mut payload = Vec::new();
            slots.write_bitmap(&mut payload);
            (GIVEN_SLOTS, payload)
        }
        Extension::OpenSlots(open) => {
            let mut payload = [&open.partner.as_bytes()[..], &[open.is_importing.into()]].concat();
            open.slots.write_bitmap(&mut payload);
            (OPEN_SLOTS, payload)
        }
    };
    let padded = payload.len().next_multiple_of(EXTENSION_ALIGNMENT);
    out.put_u32((EXTENSION_HEADER_BYTES + padded) as u32);
    out.put_u16(number);
    out.put_u16(0);
    out.put_slice(&payload);
    out.put_bytes(0, padded - payload.len());
}

fn put_host(out: &mut Vec<u8>, ip: Option<IpAddr>, name: Option<&str>) {
    let end = out.len() + IP_BYTES;
    match ip.filter(|_| name.is_none()) {
        // By hand, since `Display` would take longer than all the rest of a heartbeat.
        Some(IpAddr::V4(ip)) => {
            for octet in ip.octets() {
                let digits = [b'0' + octet / 100, b'0' + octet / 10 % 10, b'0' + octet % 10, b'.'];
                out.extend_from_slice(&digits[usize::from(octet < 100) + usize::from(octet < 10)..]);
            }
            out.pop();
        }
        Some(IpAddr::V6(ip)) => out.put_slice(ip.to_string().as_bytes()),
        None => out.put_slice(name.unwrap_or_default().as_bytes()),
    }
    out.resize(end, 0);
}
