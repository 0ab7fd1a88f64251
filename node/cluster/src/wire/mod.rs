//! The packets of the cluster bus, as Redis 7 and Valkey exchange them. Numbers are big-endian.

mod decode;
mod encode;
mod message;
mod note;

pub use decode::{DecodeError, packet_length, packet_type};
pub use message::{
    Body, Claim, Extension, Flags, Gossip, Greeting, Header, Heartbeat, Kind, Message, OpenSlots, Publication,
};
pub use note::{Agreement, Note, Status};

const SIGNATURE: &[u8; 4] = b"RCmb";
const VERSION: u16 = 1;
pub const HEADER_BYTES: usize = 2256;
const IP_BYTES: usize = 46;
const RESERVED_BYTES: usize = 30;
const EXTENSION_HEADER_BYTES: usize = 8;
const EXTENSION_ALIGNMENT: usize = 8;

/// Bits of the header's first byte of message flags.
const PAUSED: u8 = 1;
const FORCED: u8 = 2;
const READS_EXTENSIONS: u8 = 4;

/// Extension numbers. The families disagree from 4 on.
const HOSTNAME: u16 = 0;
const NODE_NAME: u16 = 1;
const FORGOTTEN: u16 = 2;
const SHARD: u16 = 3;
const VALKEY_ZONE: u16 = 8;

/// Sent only on a link whose other end is a Slotwise node.
const CHARTER: u16 = u16::from_be_bytes(*b"sw");
const OPEN_SLOTS: u16 = u16::from_be_bytes(*b"so");
const GIVEN_SLOTS: u16 = u16::from_be_bytes(*b"sg");

#[cfg(test)]
mod tests;
