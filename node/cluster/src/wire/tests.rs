use std::sync::Arc;

use super::*;
use crate::{Address, Amendment, Charter, NodeId};

fn samples() -> Vec<Message> {
    let mut rng = fastrand::Rng::with_seed(1);
    let [sender, other] = std::array::from_fn(|_| NodeId::random(&mut rng));
    let header = Header {
        sender,
        current_epoch: 9,
        config_epoch: 7,
        offset: 1 << 40,
        slots: (0..100).chain([16383]).collect(),
        primary: Some(other),
        announced_ip: "fd00::1".parse().ok(),
        announced_name: None,
        port: 7000,
        second_port: 8000,
        bus_port: 17000,
        flags: Flags::REPLICA,
        is_cluster_down: true,
        is_paused: false,
        is_forced: true,
        reads_extensions: true,
    };
    let address = Address { ip: "10.0.255.100".parse().ok(), port: 1, second_port: 5, bus_port: 2 };
    let gossip = Gossip {
        id: other,
        ping_sent_seconds: 3,
        pong_received_seconds: 4,
        address,
        announced_name: None,
        flags: Flags::FAILED,
    };
    let named = Gossip { address: Address { ip: None, ..address }, announced_name: Some("redis-3".into()), ..gossip };
    let charter = Arc::new(Charter::parse(&format!("1,2,3,4;{sender};;{sender}/5/6/0-9,12-12/{other}:7")).unwrap());
    let amendment = Arc::new(Amendment { base: charter.stamp, struck: [other].into(), changes: (*charter).clone() });
    let step = |step| Body::Note(Note::Agreement(step));
    let extensions = vec![
        Extension::Hostname("eight.ch".into()),
        Extension::NodeName("name".into()),
        Extension::Forgotten { id: other, ban_seconds: 60 },
        Extension::Shard(other),
        Extension::GivenSlots((3..5).collect()),
        Extension::Zone("west-1".into()),
        Extension::OpenSlots(OpenSlots { is_importing: true, partner: other, slots: (5..9).collect() }),
        Extension::Charter(charter.stamp),
    ];
    let bodies = [
        Body::Heartbeat(Heartbeat { greeting: Greeting::Meet, gossip: vec![gossip, named], extensions }),
        Body::Fail(other),
        Body::Publish(Publication { channel: "news".into(), message: "".into(), is_sharded: true }),
        Body::VoteRequest,
        Body::Vote,
        Body::Update(Claim { owner: other, epoch: 5, slots: (7..9).collect() }),
        Body::PauseRequest,
        Body::Note(Note::Status(Status { has_copy: true, can_succeed: true, token: 9, ..Status::default() })),
        Body::Note(Note::TakeOver),
        Body::Other,
        Body::Note(Note::Hello(charter.stamp)),
        step(Agreement::Prepare { ballot: 8, known: charter.stamp, needs_failure: true }),
        step(Agreement::Promise { ballot: 8, known: charter.stamp, pending: None }),
        step(Agreement::Promise { ballot: 8, known: charter.stamp, pending: Some(Arc::clone(&charter)) }),
        step(Agreement::Accept { ballot: 8 }),
        step(Agreement::Petition(charter.stamp)),
        step(Agreement::Invite { ballot: 8, epoch: 7, known: charter.stamp }),
        step(Agreement::Propose(charter)),
        step(Agreement::Rider { ballot: 8, amendment: None }),
        step(Agreement::Rider { ballot: 8, amendment: Some(Arc::clone(&amendment)) }),
        step(Agreement::Decided(amendment)),
        Body::Note(Note::Verdicts(vec![sender, other])),
    ];
    bodies.into_iter().map(|body| Message { header: header.clone(), body }).collect()
}

#[test]
fn messages_round_trip_at_the_sizes_that_peers_insist_on() {
    let common_sizes = [2 * 104 + 24 + 16 + 56 + 48 + 2056 + 16 + 2104 + 32, 40, 12, 0, 0, 2096, 0, 25, 13, 13];
    let own_sizes = [37, 46, 45, 192, 21, 37, 53, 160, 21, 233, 225, 93];
    assert_eq!(samples().len(), common_sizes.len() + own_sizes.len());
    for (message, size) in samples().into_iter().zip(common_sizes.into_iter().chain(own_sizes)) {
        let packet = message.encode();
        assert_eq!(packet.len(), HEADER_BYTES + size, "{:?}", message.body);
        assert_eq!(Message::decode(&packet), Ok(message));
    }
}

#[test]
fn a_bad_start_is_refused_before_the_rest_arrives() {
    assert_eq!(packet_length(b"RCmb\0\0"), Ok(None));
    assert_eq!(packet_length(b"GET"), Err(DecodeError::Signature));
    assert_eq!(packet_length(b"RCmb\0\0\0\x10\0\x01\0\0\0\0\0\0"), Err(DecodeError::Length(16)));
    assert_eq!(packet_length(b"RCmb\x10\0\0\0\0\x01\0\0\0\0\0\0"), Err(DecodeError::Length(1 << 28)));
    assert_eq!(packet_length(b"RCmb\0\0\x10\0\0\x02\0\0\0\0\0\0"), Err(DecodeError::Version(2)));
}

#[test]
fn a_damaged_packet_is_an_error_or_a_message_that_can_be_sent_on() {
    let mut rng = fastrand::Rng::with_seed(2);
    for packet in samples().iter().map(Message::encode) {
        assert!((0..packet.len()).all(|length| Message::decode(&packet[..length]).is_err()));
        for _ in 0..2000 {
            let mut damaged = packet.to_vec();
            for _ in 0..rng.usize(1..4) {
                let index = if rng.bool() { rng.usize(..16) } else { rng.usize(2128..damaged.len()) };
                damaged[index] = rng.u8(..);
            }
            if let Ok(message) = Message::decode(&damaged) {
                assert_eq!(Message::decode(&message.encode()), Ok(message));
            }
        }
    }
}
