//! What only Slotwise nodes say to each other. It travels as the message of a module that no other server has, which
//! they drop in silence. A note of an unknown type is dropped too, and one of numbers alone may grow at its end.

use std::sync::Arc;

use crate::{Amendment, Charter, NodeId, Stamp};

pub(super) const MODULE_ID: u64 = u64::from_be_bytes(*b"slotwise");

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Note {
    /// Precedes each heartbeat from a replica to its primary.
    Status(Status),
    /// A primary that is about to stop asks this replica for a manual failover.
    HandOver,
    /// A restarted primary is behind this replica, and asks it to stand at once.
    TakeOver,
    /// Precedes a link's first pings, to tell a Slotwise node that another is calling, and with which charter.
    Hello(Stamp),
    /// These nodes have failed. It stands for as many packets of type `FAIL`.
    Verdicts(Vec<NodeId>),
    Agreement(Agreement),
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Status {
    /// The offset means nothing yet.
    pub is_loading: bool,
    pub has_copy: bool,
    /// In sync, and not shutting down.
    pub can_succeed: bool,
    /// It will confirm nothing for a while: it is taking a snapshot, or shutting down.
    pub is_absent: bool,
    pub token: u64,
}

/// The steps by which a charter is agreed.
#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Agreement {
    /// With `needs_failure`, only a node that holds the sender's primary to have failed may promise.
    Prepare {
        ballot: u64,
        known: Stamp,
        needs_failure: bool,
    },
    Promise {
        ballot: u64,
        known: Stamp,
        pending: Option<Arc<Charter>>,
    },
    Deny {
        ballot: u64,
    },
    Propose(Arc<Charter>),
    Accept {
        ballot: u64,
    },
    Reject {
        ballot: u64,
    },
    Decided(Arc<Amendment>),
    /// The same, for a node that has missed it.
    Recap(Arc<Amendment>),
    /// Asks for a place in the receiver's next round.
    Petition(Stamp),
    /// Offers one, and an epoch that nobody else in the round gets.
    Invite {
        ballot: u64,
        epoch: u64,
        known: Stamp,
    },
    Rider {
        ballot: u64,
        amendment: Option<Arc<Amendment>>,
    },
}

impl Note {
    /// The type and the payload.
    pub(super) fn to_parts(&self) -> (u8, Vec<u8>) {
        match self {
            Self::Status(it) => {
                let flags = [it.is_loading, it.has_copy, it.can_succeed, it.is_absent].map(u8::from);
                (0, [&flags[..], &it.token.to_be_bytes()].concat())
            }
            Self::HandOver => (1, Vec::new()),
            Self::TakeOver => (2, Vec::new()),
            Self::Hello(stamp) => (3, stamp.to_bytes()),
            Self::Verdicts(ids) => (15, ids.iter().flat_map(NodeId::as_bytes).copied().collect()),
            Self::Agreement(step) => step.to_parts(),
        }
    }

    pub(super) fn from_parts(kind: u8, payload: &[u8]) -> Option<Self> {
        match kind {
            0 => {
                let [is_loading, has_copy, can_succeed] = payload.first_chunk()?.map(|byte| byte != 0);
                let is_absent = payload.get(3).is_some_and(|byte| *byte != 0);
                let token = payload.get(4..).and_then(number).map_or(0, |(token, _)| token);
                Some(Self::Status(Status { is_loading, has_copy, can_succeed, is_absent, token }))
            }
            1 => Some(Self::HandOver),
            2 => Some(Self::TakeOver),
            3 => Stamp::from_bytes(payload).map(Self::Hello),
            15 => payload.chunks(NodeId::LEN).map(NodeId::parse).collect::<Option<_>>().map(Self::Verdicts),
            _ => Agreement::from_parts(kind, payload).map(Self::Agreement),
        }
    }
}

impl Agreement {
    fn to_parts(&self) -> (u8, Vec<u8>) {
        let number = |number: &u64| number.to_be_bytes().to_vec();
        let text = |charter: &Arc<Charter>| charter.to_string().into_bytes();
        let amending = |it: &Arc<Amendment>| [it.base.to_bytes(), it.to_string().into_bytes()].concat();
        match self {
            Self::Prepare { ballot, known, needs_failure } => {
                (4, [number(ballot), vec![u8::from(*needs_failure)], known.to_bytes()].concat())
            }
            Self::Promise { ballot, known, pending } => {
                (5, [number(ballot), known.to_bytes(), pending.as_ref().map(text).unwrap_or_default()].concat())
            }
            Self::Deny { ballot } => (6, number(ballot)),
            Self::Propose(charter) => (7, text(charter)),
            Self::Accept { ballot } => (8, number(ballot)),
            Self::Reject { ballot } => (9, number(ballot)),
            Self::Decided(amendment) => (10, amending(amendment)),
            Self::Recap(amendment) => (11, amending(amendment)),
            Self::Petition(known) => (12, known.to_bytes()),
            Self::Invite { ballot, epoch, known } => (13, [number(ballot), number(epoch), known.to_bytes()].concat()),
            Self::Rider { ballot, amendment } => {
                (14, [number(ballot), amendment.as_ref().map(amending).unwrap_or_default()].concat())
            }
        }
    }

    fn from_parts(kind: u8, payload: &[u8]) -> Option<Self> {
        let charter = |text: &[u8]| Charter::parse(str::from_utf8(text).ok()?).map(Arc::new);
        let amendment = |bytes: &[u8]| {
            Amendment::parse(Stamp::from_bytes(bytes)?, str::from_utf8(bytes.get(Stamp::BYTES..)?).ok()?).map(Arc::new)
        };
        let (ballot, rest) = number(payload)?;
        Some(match (kind, rest) {
            (4, [needs_failure, known @ ..]) => {
                Self::Prepare { ballot, known: Stamp::from_bytes(known)?, needs_failure: *needs_failure != 0 }
            }
            (5, _) => {
                let (known, text) = (Stamp::from_bytes(rest)?, rest.get(Stamp::BYTES..)?);
                Self::Promise { ballot, known, pending: if text.is_empty() { None } else { Some(charter(text)?) } }
            }
            (6, _) => Self::Deny { ballot },
            (7, _) => Self::Propose(charter(payload)?),
            (8, _) => Self::Accept { ballot },
            (9, _) => Self::Reject { ballot },
            (10, _) => Self::Decided(amendment(payload)?),
            (11, _) => Self::Recap(amendment(payload)?),
            (12, _) => Self::Petition(Stamp::from_bytes(payload)?),
            (13, _) => {
                let (epoch, known) = number(rest)?;
                Self::Invite { ballot, epoch, known: Stamp::from_bytes(known)? }
            }
            (14, []) => Self::Rider { ballot, amendment: None },
            (14, _) => Self::Rider { ballot, amendment: Some(amendment(rest)?) },
            _ => return None,
        })
    }
}

impl Stamp {
    const BYTES: usize = 24;

    pub(super) fn to_bytes(self) -> Vec<u8> {
        [self.generation, self.lineage, self.ballot].map(u64::to_be_bytes).concat()
    }

    pub(super) fn from_bytes(bytes: &[u8]) -> Option<Self> {
        let [generation, lineage, ballot] = bytes.as_chunks::<8>().0.first_chunk::<3>()?.map(u64::from_be_bytes);
        Some(Self { generation, lineage, ballot })
    }
}

fn number(bytes: &[u8]) -> Option<(u64, &[u8])> {
    bytes.split_first_chunk().map(|(number, rest)| (u64::from_be_bytes(*number), rest))
}
