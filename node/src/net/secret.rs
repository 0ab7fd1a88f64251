//! How two nodes show each other that they have `cluster-secret`, without sending it.
//!
//! Each contributes a nonce, and a proof is an HMAC over both nonces and the prover's side. So a proof is good for one
//! exchange in one direction: it can be neither replayed nor reflected. The caller proves first, so whoever merely
//! connects to a node gets nothing to guess the secret from.
//!
//! What follows the exchange is not signed. Keeping out someone who can relay or alter traffic takes TLS.

use ring::hmac::{self, HMAC_SHA256, Key};
use slotwise_config::Settings;
use slotwise_resp::number::hexadecimal;
use subtle::ConstantTimeEq;

use crate::id::random_id;

/// Nonces and proofs are hexadecimal text, so that they fit in a status reply.
pub type Nonce = [u8; NONCE_BYTES];
pub const NONCE_BYTES: usize = 40;
pub const PROOF_BYTES: usize = 64;

pub fn nonce() -> Nonce {
    random_id().as_bytes().try_into().expect("an id is as long as a nonce")
}

#[derive(Clone, Copy)]
pub enum Side {
    Caller,
    Callee,
}

#[derive(Clone, Copy)]
pub struct Challenge {
    pub caller: Nonce,
    pub callee: Nonce,
}

/// How far a client has come in showing that it is one of our nodes.
#[derive(Clone, Copy)]
pub enum Membership {
    Unproven,
    Challenged(Challenge),
    Proven,
}

/// Never empty. The first makes our proofs, and any may have made a peer's.
pub struct Secrets(Vec<Key>);

impl Secrets {
    pub fn of(settings: &Settings) -> Option<Self> {
        let words = settings.cluster_secret.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty());
        let keys: Vec<_> = words.map(|word| Key::new(HMAC_SHA256, word)).collect();
        (!keys.is_empty()).then_some(Self(keys))
    }

    pub fn prove(&self, challenge: &Challenge, prover: Side) -> String {
        proof(&self.0[0], challenge, prover)
    }

    pub fn accepts(&self, challenge: &Challenge, prover: Side, given: &[u8]) -> bool {
        self.0.iter().any(|key| proof(key, challenge, prover).as_bytes().ct_eq(given).into())
    }
}

fn proof(key: &Key, challenge: &Challenge, prover: Side) -> String {
    let label: &[u8] = match prover {
        Side::Caller => b"slotwise caller",
        Side::Callee => b"slotwise callee",
    };
    hexadecimal(hmac::sign(key, &[label, &challenge.caller, &challenge.callee].concat()).as_ref())
}
