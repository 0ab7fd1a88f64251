//! `SENTINEL IS-MASTER-DOWN-BY-ADDR`, by which Sentinels agree on a failure and ask for votes.

use super::Answer;
use crate::config::epoch;
use crate::{Address, NodeId};

const NOBODY: &str = "*";

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Question {
    pub primary: Address,
    pub epoch: u64,
    /// Who wants a vote in that epoch.
    pub candidate: Option<NodeId>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Vote {
    pub epoch: u64,
    /// `None` after a restart, since only the epoch is saved.
    pub leader: Option<NodeId>,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Verdict {
    pub is_down: bool,
    pub vote: Vote,
}

impl Question {
    pub fn parse([host, port, number, candidate]: [&[u8]; 4]) -> Option<Self> {
        let candidate = if candidate == NOBODY.as_bytes() { None } else { Some(NodeId::parse(candidate)?) };
        Some(Self { primary: Address::parse(host, port)?, epoch: epoch(number).ok()?, candidate })
    }

    pub(crate) fn words(&self) -> [String; 4] {
        [self.primary.host.clone(), self.primary.port.to_string(), self.epoch.to_string(), named(self.candidate)]
    }
}

impl Verdict {
    pub(crate) fn parse(answer: &Answer) -> Option<Self> {
        let Answer::List(parts) = answer else { return None };
        let [Answer::Integer(down), Answer::Text(leader), Answer::Integer(epoch)] = &parts[..] else { return None };
        let vote = Vote { epoch: u64::try_from(*epoch).ok()?, leader: NodeId::parse(leader.as_bytes()) };
        Some(Self { is_down: *down == 1, vote })
    }

    /// The three elements of the reply.
    pub fn parts(&self) -> (i64, String, i64) {
        (self.is_down.into(), named(self.vote.leader), self.vote.epoch as i64)
    }
}

fn named(id: Option<NodeId>) -> String {
    id.as_ref().map_or(NOBODY, NodeId::as_str).to_owned()
}
