//! Where a server or a Sentinel listens.

use std::fmt;
use std::net::IpAddr;

#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Address {
    /// An IP address or a host name.
    pub host: String,
    pub port: u16,
}

impl Address {
    pub fn parse(host: &[u8], port: &[u8]) -> Option<Self> {
        Some(Self { host: parse_host(host)?, port: str::from_utf8(port).ok()?.parse().ok().filter(|port| *port > 0)? })
    }

    /// `None` for a host name.
    pub fn ip(&self) -> Option<IpAddr> {
        self.host.parse().ok()
    }
}

/// A host goes into events, hellos and the config file, so it has none of their separators.
pub(crate) fn parse_host(host: &[u8]) -> Option<String> {
    let is_allowed = |byte: &u8| byte.is_ascii_alphanumeric() || b"-._:".contains(byte);
    ((1..256).contains(&host.len()) && host.iter().all(is_allowed)).then(|| String::from_utf8_lossy(host).into())
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port } = self;
        if host.contains(':') { write!(f, "[{host}]:{port}") } else { write!(f, "{host}:{port}") }
    }
}
