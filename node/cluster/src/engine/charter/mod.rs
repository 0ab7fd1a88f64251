//! Agreeing on the charter by Paxos: what a node wants changed, the rounds that decide it, and acting on the outcome.

mod accepting;
mod enactment;
mod founding;
mod motions;
mod petitions;
mod proposing;
mod rounds;

pub(super) use founding::MAX_VOTERS;
pub(super) use petitions::Petitions;
pub(super) use proposing::Proposer;
