//! Which of a node's two client ports is meant.
//!
//! The engine keeps them as the bus carries them: first the port that is like the bus, with TLS or without, and then the
//! other. A client is told the port that is like its own connection, and `nodes.conf` puts the plain one first.

use std::borrow::Cow;

use slotwise_cluster::{Address, Topology};

#[derive(Clone, Copy)]
pub struct Ports {
    pub(super) is_bus_tls: bool,
    pub(super) is_replication_tls: bool,
}

impl Ports {
    /// 0 if the node has none of that kind.
    pub fn of(self, address: Address, is_tls: bool) -> u16 {
        self.choose(address.port, address.second_port, is_tls)
    }

    pub(super) fn for_replication(self, port: u16, second_port: u16) -> u16 {
        self.choose(port, second_port, self.is_replication_tls)
    }

    fn choose(self, port: u16, second_port: u16, is_tls: bool) -> u16 {
        if is_tls == self.is_bus_tls { port } else { second_port }
    }

    /// The address with the port of this kind first.
    pub fn address_for(self, address: Address, is_tls: bool) -> Address {
        Address { port: self.of(address, is_tls), second_port: self.of(address, !is_tls), ..address }
    }

    /// The same for every node.
    pub fn topology_for(self, topology: &Topology, is_tls: bool) -> Cow<'_, Topology> {
        let mut topology = Cow::Borrowed(topology);
        if is_tls != self.is_bus_tls {
            addresses(topology.to_mut()).for_each(|address| *address = self.address_for(*address, is_tls));
        }
        topology
    }

    pub(super) fn file_text(self, topology: &Topology) -> String {
        self.topology_for(topology, false).to_file()
    }

    /// For a topology from `nodes.conf`. Redis 7.0 writes only the port that is like the bus.
    pub(super) fn in_bus_order(self, mut topology: Topology) -> Topology {
        for address in addresses(&mut topology).filter(|address| self.is_bus_tls && address.second_port != 0) {
            std::mem::swap(&mut address.port, &mut address.second_port);
        }
        topology
    }
}

fn addresses(topology: &mut Topology) -> impl Iterator<Item = &mut Address> {
    std::iter::once(&mut topology.myself).chain(topology.peers.values_mut()).map(|member| &mut member.address)
}
