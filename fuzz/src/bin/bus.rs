//! Packets of the cluster bus, given to an engine.
//!
//! An input is packets in a row, each starting with the signature. They leave out most of the header's slots, which
//! would soak up nine mutations in ten, and their length is filled in. Its field picks the node, the link and the pause.
#![no_main]

use std::sync::Arc;

use libfuzzer_sys::fuzz_target;
use slotwise_cluster::wire::{
    Agreement, Body, Claim, Extension, Flags, Gossip, Greeting, Header, Heartbeat, Message, Note, Publication, Status,
    packet_length,
};
use slotwise_cluster::{Address, Amendment, Topology};
use slotwise_fuzz::cluster::{Node, charter, id, nodes_conf};

const SIGNATURE: &[u8] = b"RCmb";
const LENGTH: std::ops::Range<usize> = 4..8;
const LEFT_OUT: std::ops::Range<usize> = 88..2128;

fuzz_target!(init: slotwise_fuzz::sow(seeds()), |input: &[u8]| {
    let _ = (packet_length(input), Message::decode(input));
    let starts: Vec<_> = (0..input.len()).filter(|at| input[*at..].starts_with(SIGNATURE)).chain([input.len()]).collect();
    let mut node = None;
    for short in starts.windows(2).map(|ends| &input[ends[0]..ends[1]]).filter(|short| short.len() > LEFT_OUT.start) {
        let (packet, [myself, link, pause, _]): (_, [u8; 4]) = (expanded(short), short[LENGTH].try_into().unwrap());
        let Ok(message) = Message::decode(&packet) else { continue };
        assert_eq!(Message::decode(&message.encode()), Ok(message));
        let start = || Node::start(Topology::from_file(&nodes_conf(b'a' + myself % 4)).unwrap());
        let node = node.get_or_insert_with(start);
        let accept = || node.engine.handle_accepted([127, 0, 0, link].into(), [127, 0, 0, 1].into());
        let link = node.links.get(usize::from(link)).copied().unwrap_or_else(accept);
        node.engine.handle_packet(link, &packet);
        node.wait(u64::from(pause) * 20);
    }
});

fn expanded(short: &[u8]) -> Vec<u8> {
    let mut packet = [&short[..LEFT_OUT.start], &[0; LEFT_OUT.end - LEFT_OUT.start], &short[LEFT_OUT.start..]].concat();
    let length = packet.len() as u32;
    packet[LENGTH].copy_from_slice(&length.to_be_bytes());
    packet
}

/// Each kind of message from each member and a stranger, to a primary and to its replica.
fn seeds() -> Vec<Vec<u8>> {
    let mut seeds = Vec::new();
    for (sender, myself) in (b'a'..=b'e').flat_map(|sender| [(sender, 0), (sender, 3)]) {
        let short = |body| {
            let mut packet = Message { header: header(sender), body }.encode().to_vec();
            packet.drain(LEFT_OUT);
            packet[LENGTH].copy_from_slice(&[myself, sender - b'a', 10, 0]);
            packet
        };
        let packets: Vec<_> = bodies().into_iter().map(short).collect();
        seeds.push(packets.concat());
        seeds.extend(packets);
    }
    seeds
}

fn header(sender: u8) -> Header {
    let first_slot = 16 * u16::from((sender - b'a') % 3);
    Header {
        sender: id(sender),
        current_epoch: 4,
        config_epoch: 4,
        offset: 100,
        slots: (first_slot..first_slot + 16).collect(),
        primary: (sender == b'd').then(|| id(b'a')),
        announced_ip: Some([127, 0, 0, 9].into()),
        announced_name: None,
        port: 6379,
        second_port: 0,
        bus_port: 16379,
        flags: if sender == b'd' { Flags::REPLICA } else { Flags::PRIMARY },
        is_cluster_down: false,
        is_paused: false,
        is_forced: false,
        reads_extensions: true,
    }
}

fn bodies() -> Vec<Body> {
    let address = Address { ip: Some([127, 0, 0, 8].into()), port: 6379, second_port: 0, bus_port: 16379 };
    let about = |letter, flags| Gossip {
        id: id(letter),
        ping_sent_seconds: 0,
        pong_received_seconds: 4,
        address,
        announced_name: None,
        flags,
    };
    let heartbeat = |greeting, extensions| {
        let gossip = vec![about(b'a', Flags::SUSPECTED), about(b'f', Flags::PRIMARY)];
        Body::Heartbeat(Heartbeat { greeting, gossip, extensions })
    };
    let (first, next) = (Arc::new(charter(4)), Arc::new(charter(5)));
    let amendment = |base| Arc::new(Amendment { base, struck: [id(b'c')].into(), changes: charter(6) });
    let step = |step| Body::Note(Note::Agreement(step));
    vec![
        step(Agreement::Propose(Arc::clone(&first))),
        Body::Note(Note::Hello(first.stamp)),
        step(Agreement::Prepare { ballot: 5, known: first.stamp, needs_failure: false }),
        step(Agreement::Promise { ballot: 5, known: first.stamp, pending: Some(next) }),
        step(Agreement::Accept { ballot: 5 }),
        step(Agreement::Petition(first.stamp)),
        step(Agreement::Invite { ballot: 6, epoch: 6, known: first.stamp }),
        step(Agreement::Rider { ballot: 6, amendment: Some(amendment(first.stamp)) }),
        step(Agreement::Decided(amendment(first.stamp))),
        heartbeat(Greeting::Meet, vec![Extension::Hostname("host".into()), Extension::NodeName("name".into())]),
        heartbeat(Greeting::Pong, vec![Extension::Shard(id(b'a'))]),
        Body::Publish(Publication { channel: "news".into(), message: "text".into(), is_sharded: true }),
        Body::Note(Note::Status(Status::default())),
        Body::PauseRequest,
        Body::Fail(id(b'a')),
        Body::VoteRequest,
        Body::Vote,
        Body::Note(Note::HandOver),
        Body::Note(Note::TakeOver),
        Body::Update(Claim { owner: id(b'b'), epoch: 5, slots: (0..9).collect() }),
        heartbeat(Greeting::Ping, vec![Extension::Forgotten { id: id(b'c'), ban_seconds: 60 }]),
    ]
}
