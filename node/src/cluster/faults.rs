//! Faults that a test can give the bus, through `DEBUG`.

use slotwise_cluster::wire::{Kind, packet_type};

#[derive(Debug, Clone, Copy, Default)]
pub struct BusFaults {
    pub dropped: PacketFilter,
    /// Dropping a packet also closes its link.
    pub closes_on_drop: bool,
    /// No link is opened.
    pub never_connects: bool,
}

#[derive(Debug, Clone, Copy, Default)]
pub enum PacketFilter {
    #[default]
    None,
    All,
    Only(Kind),
}

impl PacketFilter {
    pub fn kind_if_matched(self, packet: &[u8]) -> Option<Kind> {
        match self {
            Self::None => None,
            Self::All => packet_type(packet),
            Self::Only(only) => packet_type(packet).filter(|kind| *kind == only),
        }
    }
}
