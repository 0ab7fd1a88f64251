//! A cluster's nodes, and how to reach each.

use super::{Connection, nonsense};
use crate::cluster_nodes::Line;
use crate::slots::Slots;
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

    fn listed(line: Line, seed: &Endpoint, called_host: &str) -> Self {
        let (is_myself, host_name) = (line.has_flag("myself"), line.host_name.map(str::to_owned));
        let mut endpoint = seed.beside(if line.ip.is_empty() && is_myself { called_host } else { line.ip }, line.port);
        endpoint.tls_name = endpoint.tls_name.or(host_name.clone());
        Self {
            id: line.id.to_owned(),
            endpoint,
            host_name,
            follows: line.has_flag("slave").then(|| line.primary.unwrap_or_default().to_owned()),
            is_failing: line.is_failing(),
            epoch: line.epoch,
            slots: line.slots,
            open_slots: line.open_slots,
            is_myself,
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
        let lines: Option<Vec<Line>> = text.lines().map(Line::parse).collect();
        let lines = lines.ok_or_else(|| self.broken(nonsense("its CLUSTER NODES cannot be read")))?;
        let members = lines.into_iter().filter(|line| !line.has_flag("handshake"));
        Ok(members.map(|line| Node::listed(line, seed, &self.endpoint.host)).collect())
    }

    /// The node's own word on itself, which is ahead of what others have heard.
    pub async fn myself(&mut self) -> Result<Node, Error> {
        let endpoint = self.endpoint.clone();
        let myself = self.nodes(&endpoint).await?.into_iter().find(|node| node.is_myself);
        let myself = myself.ok_or_else(|| self.broken(nonsense("its CLUSTER NODES leaves it out")))?;
        Ok(Node { endpoint, ..myself })
    }
}
