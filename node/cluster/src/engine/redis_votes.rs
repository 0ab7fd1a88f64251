//! Answering a candidate by Redis's rules. A vote is on disk before it is sent, so a restart cannot lead to a second in one epoch.

use std::collections::BTreeMap;

use tracing::{info, warn};

use super::Engine;
use crate::wire::{Body, Header};
use crate::{LinkId, Member, NodeId, Save};

/// For this many node timeouts after a vote, the candidate's siblings are refused: it may have won.
const HEAD_START: u64 = 2;

/// For each primary, the replica that we last voted for, and when.
pub(super) type Ballots = BTreeMap<NodeId, (NodeId, u64)>;

#[derive(Debug, thiserror::Error)]
enum Denial {
    #[error("it is not a replica of a primary that we know")]
    NoPrimary,
    #[error("the current epoch is already {0}")]
    OldEpoch(u64),
    #[error("we have already voted in this epoch")]
    AlreadyVoted,
    #[error("its primary is up")]
    PrimaryIsUp,
    #[error("we have just voted for {0}, a replica of the same primary")]
    SiblingFirst(NodeId),
    #[error("{owner} holds some of its slots under the later epoch {epoch}")]
    StaleClaim { owner: NodeId, epoch: u64 },
}

impl Engine {
    pub(super) fn handle_vote_request(&mut self, link: LinkId, request: &Header) {
        if self.is_chartered() || !self.topology.borrow_voters().contains(self.topology.myself.id) {
            return;
        }
        let (candidate, epoch, head_start_ms) = (request.sender, request.current_epoch, self.timeouts_ms(HEAD_START));
        self.ballots.retain(|_, (_, voted_ms)| self.now_ms - *voted_ms < head_start_ms);
        match self.judge(request) {
            Ok(primary) => {
                info!("Failover auth granted to {candidate} for epoch {epoch}");
                self.topology.last_vote_epoch = epoch;
                self.ballots.insert(primary, (candidate, self.now_ms));
                self.save(Save::BeforeSending);
                self.send(self.link_to(candidate).unwrap_or(link), Body::Vote);
            }
            Err(denial) => {
                warn!("Failover auth denied to {candidate} for epoch {epoch}: {denial}");
                self.correct(link, request);
            }
        }
    }

    /// Whether this primary may be replaced unasked.
    pub(super) fn is_down(&self, id: NodeId) -> bool {
        if id == self.topology.myself.id {
            self.is_yielding()
        } else {
            self.topology.member(id).is_some_and(Member::has_failed)
        }
    }

    /// Returns the primary that the candidate may replace.
    fn judge(&self, request: &Header) -> Result<NodeId, Denial> {
        let topology = &self.topology;
        let primary = request.primary.and_then(|id| topology.member(id)).ok_or(Denial::NoPrimary)?;
        if request.current_epoch < topology.current_epoch {
            return Err(Denial::OldEpoch(topology.current_epoch));
        }
        if request.current_epoch <= topology.last_vote_epoch {
            return Err(Denial::AlreadyVoted);
        }
        if !request.is_forced {
            if !self.is_down(primary.id) {
                return Err(Denial::PrimaryIsUp);
            }
            if let Some((sibling, _)) = self.ballots.get(&primary.id).filter(|(chosen, _)| *chosen != request.sender) {
                return Err(Denial::SiblingFirst(*sibling));
            }
        }
        match self.better_claims(request).first() {
            Some(claim) => Err(Denial::StaleClaim { owner: claim.owner, epoch: claim.epoch }),
            None => Ok(primary.id),
        }
    }
}
