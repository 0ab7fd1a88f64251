//! How Sentinels find each other, and spread the result of a failover.

use std::fmt;

use crate::config::epoch;
use crate::{Address, NodeId};

pub const HELLO_CHANNEL: &str = "__sentinel__:hello";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Hello {
    pub sender: Address,
    pub id: NodeId,
    pub current_epoch: u64,
    pub group: String,
    pub primary: Address,
    pub config_epoch: u64,
}

impl Hello {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let fields: Vec<&[u8]> = text.splitn(9, |byte| *byte == b',').collect();
        let [host, port, id, current_epoch, group, primary_host, primary_port, config_epoch] = fields[..] else {
            return None;
        };
        Some(Self {
            sender: Address::parse(host, port)?,
            id: NodeId::parse(id)?,
            current_epoch: epoch(current_epoch).ok()?,
            group: str::from_utf8(group).ok()?.to_owned(),
            primary: Address::parse(primary_host, primary_port)?,
            config_epoch: epoch(config_epoch).ok()?,
        })
    }
}

impl fmt::Display for Hello {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { sender, id, current_epoch, group, primary, config_epoch } = self;
        write!(f, "{},{},{id},{current_epoch},", sender.host, sender.port)?;
        write!(f, "{group},{},{},{config_epoch}", primary.host, primary.port)
    }
}
