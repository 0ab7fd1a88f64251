//! Bytes to messages. No length in a packet is trusted: memory is taken only for bytes that have arrived.

use std::net::IpAddr;

use bytes::Bytes;

use super::note::MODULE_ID;
use super::*;
use crate::topology::{is_announceable, is_hostname};
use crate::{Address, NodeId, SlotSet, Stamp};

/// Room for as much gossip as the count can announce.
const MAX_PACKET_BYTES: usize = 8 << 20;

/// Room for a channel and a message of the largest size that clients may send by default.
const MAX_PUBLICATION_BYTES: usize = (1 << 30) + MAX_PACKET_BYTES;

const MAX_ZONE_BYTES: usize = 1024;

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    #[error("it does not start with the bus signature")]
    Signature,
    #[error("it has protocol version {0}")]
    Version(u16),
    #[error("a packet of its type cannot be {0} bytes long")]
    Length(usize),
    #[error("its contents do not add up to its length")]
    Contents,
    #[error("it holds a malformed node id")]
    Id,
}

type Result<T> = std::result::Result<T, DecodeError>;

/// The length of the packet that starts here, once enough of it has arrived to tell.
pub fn packet_length(start: &[u8]) -> Result<Option<usize>> {
    if !start.iter().zip(SIGNATURE).all(|(actual, expected)| actual == expected) {
        return Err(DecodeError::Signature);
    }
    let Ok(prefix) = Reader(start).prefix() else { return Ok(None) };
    let is_publication = matches!(prefix.kind, Some(Kind::Publish | Kind::PublishShard));
    let limit = if is_publication { MAX_PUBLICATION_BYTES } else { MAX_PACKET_BYTES };
    match prefix {
        Prefix { version, .. } if version != VERSION => Err(DecodeError::Version(version)),
        Prefix { length, .. } if !(HEADER_BYTES..=limit).contains(&length) => Err(DecodeError::Length(length)),
        Prefix { length, .. } => Ok(Some(length)),
    }
}

/// The type of a whole packet, unless it is one that we do not know.
pub fn packet_type(packet: &[u8]) -> Option<Kind> {
    Reader(packet).prefix().ok()?.kind
}

impl Message {
    /// Reads exactly one packet.
    pub fn decode(packet: &[u8]) -> Result<Self> {
        if packet_length(packet)? != Some(packet.len()) {
            return Err(DecodeError::Length(packet.len()));
        }
        let mut reader = Reader(packet);
        let prefix = reader.prefix()?;
        let (header, extension_count) = reader.header(prefix.port)?;
        let Some(kind) = prefix.kind else { return Ok(Self { header, body: Body::Other }) };
        let body = reader.body(kind, prefix.gossip_count, extension_count)?;
        if reader.0.is_empty() { Ok(Self { header, body }) } else { Err(DecodeError::Contents) }
    }
}

struct Prefix {
    length: usize,
    version: u16,
    port: u16,
    kind: Option<Kind>,
    gossip_count: u16,
}

struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    fn prefix(&mut self) -> Result<Prefix> {
        self.take(SIGNATURE.len())?;
        let (length, version, port) = (self.length()?, self.u16()?, self.u16()?);
        Ok(Prefix { length, version, port, kind: Kind::from_number(self.u16()?), gossip_count: self.u16()? })
    }

    /// Also returns the number of extensions.
    fn header(&mut self, port: u16) -> Result<(Header, u16)> {
        let (current_epoch, config_epoch, offset) = (self.u64()?, self.u64()?, self.u64()?);
        let (sender, slots) = (self.id()?, self.slots()?);
        let primary = match self.array::<{ NodeId::LEN }>()? {
            id if *id == [0; NodeId::LEN] => None,
            id => Some(NodeId::parse(id).ok_or(DecodeError::Id)?),
        };
        let (announced_ip, announced_name) = self.host()?;
        let extension_count = self.u16()?;
        self.take(RESERVED_BYTES)?;
        let (second_port, bus_port, flags) = (self.u16()?, self.u16()?, Flags(self.u16()?));
        let [state, bits, _, _] = *self.array()?;
        let header = Header {
            sender,
            current_epoch,
            config_epoch,
            offset,
            slots,
            primary,
            announced_ip,
            announced_name,
            port,
            second_port,
            bus_port,
            flags,
            is_cluster_down: state != 0,
            is_paused: bits & PAUSED != 0,
            is_forced: bits & FORCED != 0,
            reads_extensions: bits & READS_EXTENSIONS != 0,
        };
        Ok((header, extension_count))
    }

    fn body(&mut self, kind: Kind, gossip_count: u16, extension_count: u16) -> Result<Body> {
        Ok(match kind {
            Kind::Ping => self.heartbeat(Greeting::Ping, gossip_count, extension_count)?,
            Kind::Pong => self.heartbeat(Greeting::Pong, gossip_count, extension_count)?,
            Kind::Meet => self.heartbeat(Greeting::Meet, gossip_count, extension_count)?,
            Kind::Fail => Body::Fail(self.id()?),
            Kind::Publish | Kind::PublishShard => {
                let (channel_length, message_length) = (self.length()?, self.length()?);
                let channel = Bytes::copy_from_slice(self.take(channel_length)?);
                let message = Bytes::copy_from_slice(self.take(message_length)?);
                Body::Publish(Publication { channel, message, is_sharded: kind == Kind::PublishShard })
            }
            Kind::VoteRequest => Body::VoteRequest,
            Kind::Vote => Body::Vote,
            Kind::Update => Body::Update(Claim { epoch: self.u64()?, owner: self.id()?, slots: self.slots()? }),
            Kind::PauseRequest => Body::PauseRequest,
            Kind::Module => {
                let (module, length, [kind]) = (self.u64()?, self.length()?, *self.array()?);
                Note::from_parts(kind, self.take(length)?)
                    .filter(|_| module == MODULE_ID)
                    .map_or(Body::Other, Body::Note)
            }
        })
    }

    fn heartbeat(&mut self, greeting: Greeting, gossip_count: u16, extension_count: u16) -> Result<Body> {
        let gossip = (0..gossip_count).map(|_| self.gossip()).collect::<Result<_>>()?;
        let extensions = (0..extension_count).filter_map(|_| self.extension().transpose()).collect::<Result<_>>()?;
        Ok(Body::Heartbeat(Heartbeat { greeting, gossip, extensions }))
    }

    fn gossip(&mut self) -> Result<Gossip> {
        let (id, ping_sent_seconds, pong_received_seconds) = (self.id()?, self.u32()?, self.u32()?);
        let (ip, announced_name) = self.host()?;
        let (port, bus_port) = (self.u16()?, self.u16()?);
        let (flags, second_port, _reserved) = (Flags(self.u16()?), self.u16()?, self.u16()?);
        let address = Address { ip, port, second_port, bus_port };
        Ok(Gossip { id, ping_sent_seconds, pong_received_seconds, address, announced_name, flags })
    }

    /// `None` for one that we do not know, or a name that could not stand in `nodes.conf`.
    fn extension(&mut self) -> Result<Option<Extension>> {
        let (length, number, _reserved) = (self.length()?, self.u16()?, self.u16()?);
        let length = length.checked_sub(EXTENSION_HEADER_BYTES).filter(|rest| rest % EXTENSION_ALIGNMENT == 0);
        let mut payload = Reader(self.take(length.ok_or(DecodeError::Contents)?)?);
        Ok(match number {
            HOSTNAME => text(payload.0).filter(|name| is_hostname(name)).map(|name| Extension::Hostname(name.into())),
            NODE_NAME => text(payload.0).map(|name| Extension::NodeName(name.into())),
            FORGOTTEN => Some(Extension::Forgotten { id: payload.id()?, ban_seconds: payload.u64()? }),
            SHARD => Some(Extension::Shard(payload.id()?)),
            CHARTER => Stamp::from_bytes(payload.0).map(Extension::Charter),
            VALKEY_ZONE => {
                text(payload.0).filter(|name| name.len() <= MAX_ZONE_BYTES).map(|name| Extension::Zone(name.into()))
            }
            GIVEN_SLOTS => Some(Extension::GivenSlots(payload.slots()?)),
            OPEN_SLOTS => {
                let partner = payload.id()?;
                let [is_importing] = *payload.array()?;
                Some(Extension::OpenSlots(OpenSlots {
                    is_importing: is_importing != 0,
                    partner,
                    slots: payload.slots()?,
                }))
            }
            _ => None,
        })
    }

    /// An IP address, or a name, or neither.
    fn host(&mut self) -> Result<(Option<IpAddr>, Option<String>)> {
        let host = text(self.take(IP_BYTES)?).unwrap_or_default();
        let ip = host.parse().ok();
        Ok((ip, (ip.is_none() && is_announceable(host)).then(|| host.to_owned())))
    }

    fn id(&mut self) -> Result<NodeId> {
        NodeId::parse(self.take(NodeId::LEN)?).ok_or(DecodeError::Id)
    }

    fn slots(&mut self) -> Result<SlotSet> {
        self.array().map(SlotSet::from_bitmap)
    }

    fn length(&mut self) -> Result<usize> {
        self.u32().map(|length| length as usize)
    }

    fn u16(&mut self) -> Result<u16> {
        self.array().copied().map(u16::from_be_bytes)
    }

    fn u32(&mut self) -> Result<u32> {
        self.array().copied().map(u32::from_be_bytes)
    }

    fn u64(&mut self) -> Result<u64> {
        self.array().copied().map(u64::from_be_bytes)
    }

    fn array<const N: usize>(&mut self) -> Result<&'a [u8; N]> {
        self.take(N)?.try_into().map_err(|_| DecodeError::Contents)
    }

    fn take(&mut self, length: usize) -> Result<&'a [u8]> {
        self.0.split_off(..length).ok_or(DecodeError::Contents)
    }
}

/// Up to the first zero byte.
fn text(field: &[u8]) -> Option<&str> {
    std::str::from_utf8(field.split(|byte| *byte == 0).next()?).ok()
}
