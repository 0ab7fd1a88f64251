//! Reading the `sentinel` lines, in any order.

use std::collections::BTreeSet;

use super::value::{self, Fault};
use super::{Config, GroupConfig};
use crate::{Address, NodeId, Refusal, Timing, Words};

pub struct Line<'a> {
    /// What follows `sentinel`.
    pub words: Vec<&'a [u8]>,
    /// The file or command line that has it. A later source may replace a group's `monitor` line.
    pub source: &'a str,
}

/// It quotes no value, which may be a password.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("{cause}")]
pub struct ConfigError {
    /// The position among the lines given.
    pub index: usize,
    pub cause: String,
}

impl Config {
    pub fn read(lines: &[Line<'_>]) -> Result<Self, ConfigError> {
        let (mut config, mut monitored) = (Self::default(), BTreeSet::new());
        let (monitors, others): (Vec<_>, Vec<_>) = lines
            .iter()
            .enumerate()
            .partition(|(_, line)| line.words.first().is_some_and(|option| option.eq_ignore_ascii_case(b"monitor")));
        for (index, line) in monitors {
            let refuse = |cause: &str| ConfigError { index, cause: format!("'sentinel monitor': {cause}") };
            let refusal = |refusal: Refusal| refuse(refusal.to_string().trim_start_matches("ERR "));
            let words = line.words[1..].try_into().map_err(|_| refuse("takes a name, a host, a port and a quorum"))?;
            let group = GroupConfig::new(words, &Timing::default()).map_err(refusal)?;
            if !monitored.insert((line.source, group.name.clone())) {
                return Err(refusal(Refusal::DuplicateName));
            }
            config.groups.retain(|earlier| earlier.name != group.name);
            config.groups.push(group);
        }
        for (index, line) in others {
            let Some((option, values)) = line.words.split_first() else { continue };
            let option = value::lowered(option);
            config.apply(&option, values).map_err(|fault| {
                let cause = match fault {
                    Fault::Unknown => "unknown option, or wrong number of values".to_owned(),
                    Fault::Expected(kind) => format!("expected {kind}"),
                };
                ConfigError { index, cause: format!("'sentinel {option}': {cause}") }
            })?;
        }
        Ok(config)
    }

    fn apply(&mut self, option: &str, values: Words<'_>) -> Result<(), Fault> {
        match (option, values) {
            ("myid", [text]) => self.id = Some(id(text)?),
            ("current-epoch", [text]) => self.current_epoch = value::epoch(text)?,
            ("deny-scripts-reconfig", [text]) => self.options.allows_script_changes = !value::flag(text)?,
            (_, [text]) => self.options.set(option, text)?,
            (_, [name, values @ ..]) => {
                let group = self.groups.iter_mut().find(|group| group.name.as_bytes() == *name);
                group.ok_or(Fault::Expected("the name of a 'sentinel monitor' line"))?.apply(option, values)?;
            }
            (_, []) => return Err(Fault::Unknown),
        }
        Ok(())
    }
}

impl GroupConfig {
    fn apply(&mut self, option: &str, values: Words<'_>) -> Result<(), Fault> {
        let address = |host, port| Address::parse(host, port).ok_or(Fault::Expected("a host and a port"));
        match (option, values) {
            ("config-epoch", [text]) => self.config_epoch = value::epoch(text)?,
            ("leader-epoch", [text]) => self.leader_epoch = value::epoch(text)?,
            ("known-replica" | "known-slave", [host, port]) => {
                let replica = address(host, port)?;
                if replica != self.primary && !self.replicas.contains(&replica) {
                    self.replicas.push(replica);
                }
            }
            // Old releases wrote peers without an id or a port. Their next hello brings them back.
            ("known-sentinel", [_, _] | [_, b"0", _]) => {}
            ("known-sentinel", [host, port, text]) => {
                let peer = (address(host, port)?, id(text)?);
                self.peers.retain(|(address, id)| *address != peer.0 && *id != peer.1);
                self.peers.push(peer);
            }
            _ => self.policy.set(option, values)?,
        }
        Ok(())
    }
}

fn id(text: &[u8]) -> Result<NodeId, Fault> {
    NodeId::parse(text).ok_or(Fault::Expected("an id of 40 letters and digits"))
}
