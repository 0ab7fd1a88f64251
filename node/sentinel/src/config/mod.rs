//! All that a Sentinel keeps across restarts: the `sentinel` lines of its config file.

mod options;
mod policy;
mod read;
mod value;

pub use options::Options;
pub use policy::Policy;
pub use read::{ConfigError, Line};
pub(crate) use value::{Fault, duration_ms, epoch, lowered};

use crate::{Address, NodeId, Refusal, Timing};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Config {
    /// `None` before the first start.
    pub id: Option<NodeId>,
    pub current_epoch: u64,
    pub options: Options,
    pub groups: Vec<GroupConfig>,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct GroupConfig {
    pub name: String,
    pub primary: Address,
    pub policy: Policy,
    /// The epoch of the failover that chose this primary.
    pub config_epoch: u64,
    /// The last epoch in which this Sentinel voted.
    pub leader_epoch: u64,
    pub replicas: Vec<Address>,
    pub peers: Vec<(Address, NodeId)>,
}

impl GroupConfig {
    /// From what follows `monitor`.
    pub fn new([name, host, port, quorum]: [&[u8]; 4], timing: &Timing) -> Result<Self, Refusal> {
        let name = value::word(name).filter(|name| !name.contains(',')).ok_or(Refusal::InvalidName)?;
        crate::address::parse_host(host).ok_or(Refusal::InvalidHost)?;
        let primary = Address::parse(host, port).ok_or(Refusal::InvalidPort)?;
        let policy = Policy::new(value::count(quorum).ok_or(Refusal::InvalidQuorum)?, timing);
        Ok(Self { name, primary, policy, config_epoch: 0, leader_epoch: 0, replicas: Vec::new(), peers: Vec::new() })
    }

    fn lines(&self) -> Vec<Vec<Vec<u8>>> {
        let at = |address: &Address| vec![value::printed(&address.host), value::printed(address.port)];
        let mut lines = vec![("monitor", [at(&self.primary), vec![value::printed(self.policy.quorum)]].concat())];
        lines.extend(self.policy.lines());
        lines.push(("config-epoch", vec![value::printed(self.config_epoch)]));
        lines.push(("leader-epoch", vec![value::printed(self.leader_epoch)]));
        lines.extend(self.replicas.iter().map(|replica| ("known-replica", at(replica))));
        lines.extend(
            self.peers.iter().map(|(peer, id)| ("known-sentinel", [at(peer), vec![value::printed(id)]].concat())),
        );
        let line = |(option, values)| [vec![value::printed(option), value::printed(&self.name)], values].concat();
        lines.into_iter().map(line).collect()
    }
}

impl Config {
    /// The words that follow `sentinel` on each line.
    pub fn lines(&self) -> Vec<Vec<Vec<u8>>> {
        let mut own: Vec<_> = self.id.iter().map(|id| ("myid", value::printed(id))).collect();
        own.push(("current-epoch", value::printed(self.current_epoch)));
        own.extend(self.options.lines());
        let own = own.into_iter().map(|(option, value)| vec![option.into(), value]);
        own.chain(self.groups.iter().flat_map(GroupConfig::lines)).collect()
    }
}
