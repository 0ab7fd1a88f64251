//! A node's view of itself and its peers, from `CLUSTER NODES`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use slotwise_transfer::cluster_nodes::Line;

use super::Error;
use crate::observation::{NodeId, Peer};
use crate::slots::Slots;

pub struct Topology {
    pub myself: Myself,
    pub peers: BTreeMap<NodeId, Peer>,
    pub greeting: Vec<SocketAddr>,
}

pub struct Myself {
    pub id: NodeId,
    pub epoch: u64,
    pub open_slots: Slots,
    pub node: Peer,
}

pub fn parse(text: &str) -> Result<Topology, Error> {
    let (mut myself, mut peers, mut greeting) = (None, BTreeMap::new(), Vec::new());
    for line in text.lines() {
        let line = Line::parse(line).ok_or_else(|| Error::Topology(line.to_owned()))?;
        let id = line.id.to_owned();
        if line.has_flag("myself") {
            myself = Some(Myself { id, epoch: line.epoch, open_slots: line.open_slots.clone(), node: peer(line) });
        } else if line.has_flag("handshake") {
            greeting.extend(peer(line).address);
        } else {
            peers.insert(id, peer(line));
        }
    }
    Ok(Topology { myself: myself.ok_or_else(|| Error::Topology("myself".to_owned()))?, peers, greeting })
}

fn peer(line: Line) -> Peer {
    let ip = line.ip.parse().ok().filter(|_| !line.has_flag("noaddr"));
    Peer {
        address: ip.map(|ip| SocketAddr::new(ip, line.port)),
        primary: line.primary.map(str::to_owned),
        failing: line.is_failing(),
        slots: line.slots,
    }
}

#[cfg(test)]
mod tests {
    use super::parse;

    #[test]
    fn reads_roles_addresses_and_slots() {
        let topology = parse(
            "aa :7000@17000 myself,master - 0 0 4 connected 0-9 12 [12->-bb]\n\
             bb fd00::2:6379@16379,host slave,fail? aa 0 0 4 connected\n\
             cc :0@0 master,noaddr - 0 0 2 disconnected 10-11\n\
             dd 127.0.0.1:7003@17003 handshake - 0 0 0 connected\n",
        )
        .unwrap();
        assert_eq!((topology.myself.epoch, topology.myself.node.slots.to_string()), (4, "0-9 12".to_owned()));
        assert_eq!(topology.myself.open_slots.to_string(), "12");
        let (replica, lost) = (&topology.peers["bb"], &topology.peers["cc"]);
        assert_eq!((replica.address, replica.primary.as_deref()), ("[fd00::2]:6379".parse().ok(), Some("aa")));
        assert_eq!((replica.failing, lost.failing, lost.address, lost.slots.len()), (true, true, None, 2));
        assert_eq!((topology.peers.len(), topology.greeting), (2, vec!["127.0.0.1:7003".parse().unwrap()]));
    }

    #[test]
    fn refuses_what_it_cannot_read() {
        for text in ["", "aa", "aa :1@2 master - 0 0 0 connected", "aa :1@2 myself - 0 0 0 connected 99999"] {
            assert!(parse(text).is_err(), "{text}");
        }
    }
}
