//! What the engine asks of its driver.

use std::net::SocketAddr;

/// Handle the fields in order.
#[derive(Debug, Default)]
pub struct Output {
    /// Write [`Engine::config`](crate::Engine::config), and answer with `handle_saved`.
    pub must_save: bool,
    pub events: Vec<Event>,
    /// `SENTINEL SIMULATE-FAILURE` has asked for this moment.
    pub must_crash: bool,
    pub scripts: Vec<Script>,
    pub transmits: Vec<Transmit>,
}

/// To log, and to publish on the channel of its name. Clients match on both parts, so they are Redis's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Event {
    pub name: &'static str,
    pub text: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Importance {
    Detail,
    Notice,
    /// These also go to the notification script.
    Warning,
}

impl Event {
    pub fn importance(&self) -> Importance {
        match &self.name[1..] {
            "role-change" | "script-child" => Importance::Detail,
            "slave" | "reboot" | "convert-to-slave" | "fix-slave-config" => Importance::Notice,
            "failover-state-send-slaveof-noone" | "failover-state-wait-promotion" => Importance::Notice,
            name if name.starts_with("sentinel") || name.starts_with("slave-reconf") => Importance::Notice,
            _ => Importance::Warning,
        }
    }
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Script {
    pub path: String,
    pub arguments: Vec<String>,
}

/// One outgoing connection. Numbers are never used twice.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub usize);

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Transmit {
    /// Answer with `handle_resolved`.
    Resolve(String),
    /// Answer with `handle_connected` or `handle_closed`. The host is what the address was found by, for TLS.
    Connect {
        link: LinkId,
        target: SocketAddr,
        host: String,
    },
    /// The words of a command.
    Send(LinkId, Vec<Vec<u8>>),
    Close(LinkId),
}
