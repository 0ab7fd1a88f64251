//! Host names.
//!
//! Nothing waits for the resolver, and nothing needs it to answer: a name keeps its last address, and is equal to
//! itself with or without one. So a primary whose name vanishes with it is still agreed to be down.

use std::collections::BTreeSet;
use std::net::{IpAddr, SocketAddr};

use tracing::warn;

use super::link::Purpose;
use super::{Engine, Local};
use crate::limits::{MAX_LOOKUPS_AT_ONCE, MAX_NAMES};
use crate::{Address, Transmit};

#[derive(Default)]
pub struct Name {
    ip: Option<IpAddr>,
    /// How the last look-up went. `None` before the first has ended.
    has_resolved: Option<bool>,
    /// It no longer resolves, and another name has its last address.
    is_superseded: bool,
    is_being_looked_up: bool,
    looked_up_at_ms: u64,
}

impl Local {
    pub fn socket_of(&self, address: &Address) -> Option<SocketAddr> {
        let resolved = || self.names.get(&address.host).filter(|name| !name.is_superseded)?.ip;
        Some(SocketAddr::new(address.ip().or_else(resolved)?, address.port))
    }

    pub fn is_same(&self, one: &Address, other: &Address) -> bool {
        let has_same_socket = || self.socket_of(one).is_some_and(|socket| self.socket_of(other) == Some(socket));
        one.port == other.port && (one.host.eq_ignore_ascii_case(&other.host) || has_same_socket())
    }

    /// The form that clients, peers and servers are told.
    pub fn announced(&self, address: &Address) -> Address {
        let ip = self.names.get(&address.host).and_then(|name| name.ip).filter(|_| !self.options.announces_names);
        Address { host: ip.map_or_else(|| address.host.clone(), |ip| ip.to_string()), port: address.port }
    }

    /// Has the driver resolve the host, if it is a name whose last look-up is older than this.
    pub fn look_up(&mut self, address: &Address, max_age_ms: u64) {
        let is_fresh = |name: &Name| name.is_being_looked_up || self.since(name.looked_up_at_ms) < max_age_ms;
        if address.ip().is_some()
            || self.names.get(&address.host).is_some_and(is_fresh)
            || self.names.values().filter(|name| name.is_being_looked_up).count() >= MAX_LOOKUPS_AT_ONCE
        {
            return;
        }
        let name = self.names.entry(address.host.clone()).or_default();
        (name.is_being_looked_up, name.looked_up_at_ms) = (true, self.now_ms);
        self.output.transmits.push(Transmit::Resolve(address.host.clone()));
    }

    /// Whether an address that somebody has mentioned can be told from the known ones yet. Mentions are repeated, so
    /// one that cannot is passed over.
    pub fn admits(&mut self, address: &Address) -> bool {
        if address.ip().is_none() && self.options.resolves_names {
            self.look_up(address, self.timing.info_period_ms);
            return self.names.get(&address.host).is_some_and(|name| name.has_resolved.is_some());
        }
        address.ip().is_some()
    }
}

impl Engine {
    pub fn handle_resolved(&mut self, host: &str, ip: Option<IpAddr>) {
        let names = &mut self.local.names;
        // A name that is gone must not lead to whoever has been given its address.
        let superseded = |name: &&mut Name| name.has_resolved == Some(false) && ip.is_some() && name.ip == ip;
        names.values_mut().filter(superseded).for_each(|name| name.is_superseded = true);
        let name = names.entry(host.to_owned()).or_default();
        (name.ip, name.is_being_looked_up) = (ip.or(name.ip), false);
        name.is_superseded &= ip.is_none();
        let before = name.has_resolved.replace(ip.is_some());
        if ip.is_none() && before != Some(false) {
            warn!("Failed to resolve hostname '{host}'");
        }
        if before.is_none() {
            let listing = self.groups.values_mut().map(|group| &mut group.servers[0]).filter(|primary| {
                primary.report.iter().flat_map(|report| &report.replicas).any(|replica| replica.host == host)
            });
            listing.for_each(|primary| primary.contact.link.hasten(Purpose::Info));
        }
    }

    pub(super) fn forget_unused_names(&mut self) {
        if self.local.names.len() > MAX_NAMES {
            let contacts = self.groups.values().flat_map(|group| group.everyone().map(move |who| group.contact(who)));
            let used: BTreeSet<&String> = contacts.map(|contact| &contact.address.host).collect();
            self.local.names.retain(|host, name| name.is_being_looked_up || used.contains(host));
        }
    }
}
