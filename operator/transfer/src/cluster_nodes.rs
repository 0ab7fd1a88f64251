//! The format of `CLUSTER NODES`.

use crate::slots::{Slots, parse_range};

/// What is said of one node.
pub struct Line<'a> {
    pub id: &'a str,
    /// Empty if it is not known, as by a node that has met no other. An IPv6 address has no brackets.
    pub ip: &'a str,
    pub port: u16,
    pub host_name: Option<&'a str>,
    /// The id of the node that it follows.
    pub primary: Option<&'a str>,
    pub epoch: u64,
    pub slots: Slots,
    /// Those that it is giving or taking key by key, which does not change their owner. A node tells only its own.
    pub open_slots: Slots,
    flags: &'a str,
}

impl<'a> Line<'a> {
    pub fn parse(line: &'a str) -> Option<Self> {
        let fields: Vec<&str> = line.split_whitespace().collect();
        let [id, address, flags, primary, _ping, _pong, epoch, _link, ref marks @ ..] = fields[..] else { return None };
        // `ip:port@bus-port[,host-name]`
        let (ip, port) = address.split(['@', ',']).next()?.rsplit_once(':')?;
        let (mut owned, mut open) = (Vec::new(), Vec::new());
        for mark in marks {
            match mark.strip_prefix('[') {
                Some(moving) => open.push(parse_range(moving.split('-').next()?)?),
                None => owned.push(parse_range(mark)?),
            }
        }
        Some(Self {
            id,
            ip,
            port: port.parse().ok()?,
            host_name: address.split(',').nth(1).filter(|name| !name.is_empty()),
            primary: Some(primary).filter(|id| *id != "-"),
            epoch: epoch.parse().ok()?,
            slots: Slots::from_ranges(owned),
            open_slots: Slots::from_ranges(open),
            flags,
        })
    }

    pub fn has_flag(&self, wanted: &str) -> bool {
        self.flags.split(',').any(|flag| flag == wanted)
    }

    pub fn is_failing(&self) -> bool {
        ["fail", "fail?", "noaddr"].iter().any(|flag| self.has_flag(flag))
    }
}
