//! Reads `CLUSTER NODES`.

use std::collections::BTreeMap;
use std::net::SocketAddr;

use super::Error;
use crate::observation::{NodeId, Peer};

pub struct Topology {
    pub myself: Line,
    pub peers: BTreeMap<NodeId, Peer>,
    pub greeting: Vec<SocketAddr>,
}

pub struct Line {
    pub id: NodeId,
    pub epoch: u64,
    pub node: Peer,
    myself: bool,
    handshake: bool,
}

pub fn parse(text: &str) -> Result<Topology, Error> {
    let (mut myself, mut peers, mut greeting) = (None, BTreeMap::new(), Vec::new());
    for line in text.lines() {
        match parse_line(line).ok_or_else(|| Error::Topology(line.to_owned()))? {
            line if line.myself => myself = Some(line),
            line if line.handshake => greeting.extend(line.node.address),
            line => drop(peers.insert(line.id, line.node)),
        }
    }
    Ok(Topology { myself: myself.ok_or_else(|| Error::Topology("myself".to_owned()))?, peers, greeting })
}

fn parse_line(line: &str) -> Option<Line> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    let [id, address, flags, primary, _ping, _pong, epoch, _link, slots @ ..] = fields.as_slice() else { return None };
    let flagged = |wanted: &[&str]| flags.split(',').any(|flag| wanted.contains(&flag));
    // Brackets mark slots that are open for a key-by-key move; they do not change the owner.
    let owned: Vec<&str> = slots.iter().copied().filter(|range| !range.starts_with('[')).collect();
    let node = Peer {
        address: parse_address(address).filter(|_| !flagged(&["noaddr"])),
        primary: (*primary != "-").then(|| (*primary).to_owned()),
        slots: owned.join(" ").parse().ok()?,
        failing: flagged(&["fail", "fail?", "noaddr"]),
    };
    let (myself, handshake) = (flagged(&["myself"]), flagged(&["handshake"]));
    Some(Line { id: (*id).to_owned(), epoch: epoch.parse().ok()?, node, myself, handshake })
}

/// `ip:port@bus-port[,host name]`, with no brackets around an IPv6 address.
fn parse_address(text: &str) -> Option<SocketAddr> {
    let (ip, port) = text.split_once('@')?.0.rsplit_once(':')?;
    Some(SocketAddr::new(ip.parse().ok()?, port.parse().ok()?))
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
