//! The options that concern the whole Sentinel.

use super::value::{self, Fault};
use crate::address::parse_host;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Options {
    /// Accept host names from peers, servers and `SENTINEL MONITOR`.
    pub resolves_names: bool,
    /// Tell clients and peers host names instead of their addresses.
    pub announces_names: bool,
    pub announce_ip: Option<String>,
    pub announce_port: Option<u16>,
    /// How to log in to peers.
    pub user: Vec<u8>,
    pub password: Vec<u8>,
    /// `deny-scripts-reconfig no`, which only the file can say.
    pub allows_script_changes: bool,
}

impl Options {
    pub(crate) fn set(&mut self, option: &str, text: &[u8]) -> Result<(), Fault> {
        match option {
            "resolve-hostnames" => self.resolves_names = value::flag(text)?,
            "announce-hostnames" => self.announces_names = value::flag(text)?,
            "announce-ip" if text.is_empty() => self.announce_ip = None,
            "announce-ip" => self.announce_ip = Some(parse_host(text).ok_or(Fault::Expected("a host"))?),
            "announce-port" => {
                let port = str::from_utf8(text).ok().and_then(|port| port.parse().ok());
                self.announce_port = Some(port.ok_or(Fault::Expected("a port"))?).filter(|port| *port != 0);
            }
            "sentinel-user" => self.user = text.to_vec(),
            "sentinel-pass" => self.password = text.to_vec(),
            _ => return Err(Fault::Unknown),
        }
        Ok(())
    }

    /// What `SENTINEL CONFIG GET` chooses from.
    pub fn values(&self) -> Vec<(&'static str, Vec<u8>)> {
        vec![
            ("resolve-hostnames", yes_or_no(self.resolves_names)),
            ("announce-hostnames", yes_or_no(self.announces_names)),
            ("announce-ip", self.announce_ip.clone().unwrap_or_default().into()),
            ("announce-port", value::printed(self.announce_port.unwrap_or(0))),
            ("sentinel-user", self.user.clone()),
            ("sentinel-pass", self.password.clone()),
        ]
    }

    pub(super) fn lines(&self) -> Vec<(&'static str, Vec<u8>)> {
        let mut lines = self.values();
        lines.retain(|(option, value)| {
            !value.is_empty() && (*option != "announce-port" || self.announce_port.is_some())
        });
        lines.push(("deny-scripts-reconfig", yes_or_no(!self.allows_script_changes)));
        lines
    }
}

fn yes_or_no(flag: bool) -> Vec<u8> {
    if flag { "yes" } else { "no" }.into()
}
