//! What only Slotwise nodes say to each other. It travels as the message of a module that no other server has, which
//! they drop in silence. A note of an unknown type is dropped too, and one may grow at its end.

pub(super) const MODULE_ID: u64 = u64::from_be_bytes(*b"slotwise");

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Note {
    /// Precedes each heartbeat from a replica to its primary.
    Status(Status),
    /// A primary that is about to stop asks this replica for a manual failover.
    HandOver,
    /// A restarted primary is behind this replica, and asks it to stand at once.
    TakeOver,
}

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Status {
    /// The offset means nothing yet.
    pub is_loading: bool,
    pub has_copy: bool,
    /// In sync, and not shutting down.
    pub can_succeed: bool,
}

impl Note {
    /// The type and the payload.
    pub(super) fn to_parts(self) -> (u8, Vec<u8>) {
        match self {
            Self::Status(status) => (0, [status.is_loading, status.has_copy, status.can_succeed].map(u8::from).into()),
            Self::HandOver => (1, Vec::new()),
            Self::TakeOver => (2, Vec::new()),
        }
    }

    pub(super) fn from_parts(kind: u8, payload: &[u8]) -> Option<Self> {
        match kind {
            0 => {
                let [is_loading, has_copy, can_succeed] = payload.first_chunk()?.map(|byte| byte != 0);
                Some(Self::Status(Status { is_loading, has_copy, can_succeed }))
            }
            1 => Some(Self::HandOver),
            2 => Some(Self::TakeOver),
            _ => None,
        }
    }
}
