//! The exchange that opens a bus link when there is a `cluster-secret`. The engine hears nothing before it has ended.
//!
//! The caller sends a signature and its nonce, the callee its nonce, the caller its proof, and the callee its proof.

use std::io;

use crate::net::secret::{Challenge, NONCE_BYTES, Nonce, PROOF_BYTES, Secrets, Side, nonce};

/// Unlike a packet's, so that a node without a secret closes the link at once.
pub(super) const SIGNATURE: &[u8] = b"SWsecret";

pub(super) struct Admission {
    secrets: Secrets,
    step: Step,
}

#[derive(Clone, Copy)]
enum Step {
    Calling,
    AwaitingNonce(Nonce),
    AwaitingCalleeProof(Challenge),
    AwaitingCall,
    AwaitingCallerProof(Challenge),
    Done,
}

impl Admission {
    pub fn new(secrets: Secrets, side: Side) -> Self {
        let step = match side {
            Side::Caller => Step::Calling,
            Side::Callee => Step::AwaitingCall,
        };
        Self { secrets, step }
    }

    pub fn is_done(&self) -> bool {
        matches!(self.step, Step::Done)
    }

    /// Takes the next step if the input allows it, and returns what to send.
    pub fn advance(&mut self, input: &mut Vec<u8>) -> io::Result<Option<Vec<u8>>> {
        let needed_bytes = match self.step {
            Step::Done => return Ok(None),
            Step::Calling => 0,
            Step::AwaitingCall if !input.iter().zip(SIGNATURE).all(|(got, wanted)| got == wanted) => {
                return Err(refusal("it offers no cluster-secret"));
            }
            Step::AwaitingCall => SIGNATURE.len() + NONCE_BYTES,
            Step::AwaitingNonce(_) => NONCE_BYTES,
            Step::AwaitingCalleeProof(_) | Step::AwaitingCallerProof(_) => PROOF_BYTES,
        };
        let Some(message) = input.get(..needed_bytes) else { return Ok(None) };
        let output;
        (self.step, output) = match (self.step, message.last_chunk().copied()) {
            (Step::Calling, _) => {
                let caller = nonce();
                (Step::AwaitingNonce(caller), [SIGNATURE, &caller].concat())
            }
            (Step::AwaitingCall, Some(caller)) => {
                let callee = nonce();
                (Step::AwaitingCallerProof(Challenge { caller, callee }), callee.into())
            }
            (Step::AwaitingNonce(caller), Some(callee)) => {
                let challenge = Challenge { caller, callee };
                (Step::AwaitingCalleeProof(challenge), self.secrets.prove(&challenge, Side::Caller).into())
            }
            (Step::AwaitingCallerProof(challenge), _) if self.secrets.accepts(&challenge, Side::Caller, message) => {
                (Step::Done, self.secrets.prove(&challenge, Side::Callee).into())
            }
            (Step::AwaitingCalleeProof(challenge), _) if self.secrets.accepts(&challenge, Side::Callee, message) => {
                (Step::Done, Vec::new())
            }
            _ => return Err(refusal("it has another cluster-secret")),
        };
        input.drain(..needed_bytes);
        Ok(Some(output))
    }

    /// A callee that refuses us says nothing, and closes.
    pub fn explain(&self, cause: io::Error) -> io::Error {
        match self.step {
            Step::AwaitingNonce(_) => refusal(&format!("it may have no cluster-secret ({cause})")),
            Step::AwaitingCalleeProof(_) => refusal(&format!("it may have another cluster-secret ({cause})")),
            _ => cause,
        }
    }
}

pub(super) fn refusal(reason: &str) -> io::Error {
    io::Error::new(io::ErrorKind::PermissionDenied, reason)
}
