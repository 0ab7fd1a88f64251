//! What `CLUSTER NODES` says.

use super::{Connection, nonsense};
use crate::slots::{self, Slots};
use crate::{Endpoint, Error};

#[derive(Clone)]
pub struct Node {
    pub id: String,
    pub endpoint: Endpoint,
    pub host_name: Option<String>,
    /// The id of its primary, if it is a replica.
    pub follows: Option<String>,
    pub is_failing: bool,
    pub epoch: u64,
    pub slots: Slots,
    /// Those that it is giving or taking key by key. A node tells only its own.
    pub open_slots: Slots,
    is_myself: bool,
}

impl Node {
    /// A standalone server, as the only node of a cluster.
    pub fn alone(endpoint: &Endpoint) -> Self {
        Self {
            id: String::new(),
            endpoint: endpoint.clone(),
            host_name: None,
            follows: None,
            is_failing: false,
            epoch: 0,
            slots: Slots::all(),
            open_slots: Slots::default(),
            is_myself: true,
        }
    }

    /// Whether a redirection to this `host:port` means this node. The host may be a name, or left out.
    pub fn is_at(&self, address: &str) -> bool {
        address.rsplit_once(':').is_some_and(|(host, port)| {
            let is_host = host.is_empty() || host == self.endpoint.host || Some(host) == self.host_name.as_deref();
            is_host && port.parse() == Ok(self.endpoint.port)
        })
    }
}

impl Connection {
    /// Their endpoints have the credentials of `seed`.
    pub async fn nodes(&mut self, seed: &Endpoint) -> Result<Vec<Node>, Error> {
        let text = self.call(&["CLUSTER", "NODES"]).await?.text();
        let lines = text.lines().filter(|line| line.split(' ').nth(2).is_none_or(|flags| !flags.contains("handshake")));
        let nodes: Option<Vec<Node>> = lines.map(|line| parse(line, seed, &self.endpoint.host)).collect();
        nodes.ok_or_else(|| self.broken(nonsense("its CLUSTER NODES cannot be read")))
    }

    /// The node's own word on itself, which is ahead of what others have heard.
    pub async fn myself(&mut self) -> Result<Node, Error> {
        let endpoint = self.endpoint.clone();
        let myself = self.nodes(&endpoint).await?.into_iter().find(|node| node.is_myself);
        let myself = myself.ok_or_else(|| self.broken(nonsense("its CLUSTER NODES leaves it out")))?;
        Ok(Node { endpoint, ..myself })
    }
}

fn parse(line: &str, seed: &Endpoint, called_host: &str) -> Option<Node> {
    let fields: Vec<&str> = line.split_whitespace().collect();
    let [id, address, flags, primary, _ping, _pong, epoch, _link, marks @ ..] = fields.as_slice() else { return None };
    let is_flagged = |wanted: &[&str]| flags.split(',').any(|flag| wanted.contains(&flag));
    let is_myself = is_flagged(&["myself"]);
    // `ip:port@bus-port,host-name`. A node that has met no other does not know its own IP address.
    let (ip, port) = address.split(['@', ',']).next()?.rsplit_once(':')?;
    let host_name = address.split(',').nth(1).filter(|name| !name.is_empty()).map(str::to_owned);
    let mut endpoint = seed.beside(if ip.is_empty() && is_myself { called_host } else { ip }, port.parse().ok()?);
    endpoint.tls_name = endpoint.tls_name.or(host_name.clone());
    let (mut owned, mut open_slots) = (Vec::new(), Vec::new());
    for mark in marks {
        match mark.strip_prefix('[') {
            Some(open) => open_slots.push(slots::parse_range(open.split('-').next()?)?),
            None => owned.push(slots::parse_range(mark)?),
        }
    }
    Some(Node {
        id: (*id).to_owned(),
        endpoint,
        host_name,
        follows: is_flagged(&["slave"]).then(|| (*primary).to_owned()),
        is_failing: is_flagged(&["fail", "fail?", "noaddr"]),
        epoch: epoch.parse().ok()?,
        slots: Slots::from_ranges(owned),
        open_slots: Slots::from_ranges(open_slots),
        is_myself,
    })
}
