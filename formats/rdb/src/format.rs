//! The numbers that the format assigns.

use crate::StreamRevision;

/// A version that can be written.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    /// Loads in Redis 7.0 and later, and in every Valkey.
    Redis10,
    /// Loads in Redis 7.2 and later, and in every Valkey.
    Redis11,
    /// Loads in Redis 7.4 and later. The first of Redis's in which hash fields expire.
    Redis12,
    /// Loads in Redis 8.6 and later.
    Redis13,
    /// Loads in Redis 8.8 and later.
    Redis14,
    /// Loads in Valkey 9 and later. Only hash fields that expire need it.
    Valkey80,
}

impl Version {
    /// The one that most servers load, of those that hold such data.
    pub fn oldest_for(streams: StreamRevision, has_expiring_fields: bool) -> Self {
        match streams {
            StreamRevision::Releases => Self::Redis14,
            StreamRevision::Idempotence => Self::Redis13,
            _ if has_expiring_fields => Self::Valkey80,
            StreamRevision::ActiveTimes => Self::Redis11,
            StreamRevision::Counters => Self::Redis10,
        }
    }

    pub fn newest_stream_revision(self) -> StreamRevision {
        match self {
            Self::Redis10 => StreamRevision::Counters,
            Self::Redis11 | Self::Redis12 | Self::Valkey80 => StreamRevision::ActiveTimes,
            Self::Redis13 => StreamRevision::Idempotence,
            Self::Redis14 => StreamRevision::Releases,
        }
    }

    pub fn number(self) -> u16 {
        match self {
            Self::Redis10 => 10,
            Self::Redis11 => 11,
            Self::Redis12 => 12,
            Self::Redis13 => 13,
            Self::Redis14 => 14,
            Self::Valkey80 => VALKEY_VERSION,
        }
    }
}

pub(crate) const FIRST_VERSION_WITH_CHECKSUM: u16 = 5;
pub(crate) const NEWEST_REDIS_VERSION: u16 = 15;
pub(crate) const VALKEY_VERSION: u16 = 80;

pub(crate) fn is_redis_version(version: u16) -> bool {
    (1..=NEWEST_REDIS_VERSION).contains(&version)
}

/// Whether this is a version of Redis, and not older than `first`.
pub(crate) fn is_redis_since(first: u16, version: u16) -> bool {
    (first..=NEWEST_REDIS_VERSION).contains(&version)
}

/// The type byte of an encoding that can be written. In a file the key follows it, and then the value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(u8)]
pub enum ValueType {
    /// One string.
    String = code::STRING,
    /// A length, then each element.
    List = code::LIST,
    /// A length, then each member.
    Set = code::SET,
    /// A length, then each member and its score.
    SortedSet = code::SORTED_SET,
    /// The number of fields, then each field and its value.
    Hash = code::HASH,
    /// What [`crate::write::stream`] produces. This and the next three are the [`StreamRevision`]s.
    Stream = code::STREAM_2,
    StreamWithActiveTimes = code::STREAM_3,
    StreamWithIdempotence = code::STREAM_4,
    StreamWithReleases = code::STREAM_5,
    /// As `Hash`, with [`crate::write::field_expiry_ms`] after each value. Needs [`Version::Valkey80`].
    HashWithExpiries = code::VALKEY_EXPIRING_HASH,
    /// The earliest expiry, then as `Hash` with [`crate::write::relative_field_expiry`] before each field. Needs
    /// [`Version::Redis12`] or a later one of Redis.
    HashWithRelativeExpiries = code::EXPIRING_HASH_2,
}

/// Value types. From 22 on, Redis and Valkey number them independently.
pub(crate) mod code {
    pub const STRING: u8 = 0;
    pub const LIST: u8 = 1;
    pub const SET: u8 = 2;
    pub const SORTED_SET_TEXT_SCORES: u8 = 3;
    pub const HASH: u8 = 4;
    pub const SORTED_SET: u8 = 5;
    pub const MODULE_1: u8 = 6;
    pub const MODULE_2: u8 = 7;
    pub const HASH_ZIPMAP: u8 = 9;
    pub const LIST_ZIPLIST: u8 = 10;
    pub const SET_INTSET: u8 = 11;
    pub const SORTED_SET_ZIPLIST: u8 = 12;
    pub const HASH_ZIPLIST: u8 = 13;
    pub const QUICKLIST_1: u8 = 14;
    pub const STREAM_1: u8 = 15;
    pub const HASH_LISTPACK: u8 = 16;
    pub const SORTED_SET_LISTPACK: u8 = 17;
    pub const QUICKLIST_2: u8 = 18;
    pub const STREAM_2: u8 = 19;
    pub const SET_LISTPACK: u8 = 20;
    pub const STREAM_3: u8 = 21;
    pub const VALKEY_EXPIRING_HASH: u8 = 22;
    pub const EXPIRING_HASH_1: u8 = 22;
    pub const EXPIRING_HASH_LISTPACK_1: u8 = 23;
    pub const EXPIRING_HASH_2: u8 = 24;
    pub const EXPIRING_HASH_LISTPACK_2: u8 = 25;
    pub const STREAM_4: u8 = 26;
    pub const STREAM_5: u8 = 27;
    pub const ARRAY: u8 = 28;
    pub const TEMPLATE_HASH_LISTPACK: u8 = 29;
    pub const TEMPLATE_HASH_LISTPACK_BY_ID: u8 = 30;
    pub const TEMPLATE_HASH: u8 = 31;
    pub const TEMPLATE_HASH_BY_ID: u8 = 32;
    pub const RATE_LIMITER: u8 = 33;
}

/// Bytes that stand in a type's place and begin something other than a key.
pub(crate) mod opcode {
    pub const HASH_TEMPLATE: u8 = 242;
    pub const KEY_METADATA: u8 = 243;
    pub const VALKEY_SLOT_IMPORT: u8 = 243;
    pub const SLOT_INFO: u8 = 244;
    pub const FUNCTION: u8 = 245;
    pub const PRERELEASE_FUNCTION: u8 = 246;
    pub const MODULE_AUX: u8 = 247;
    pub const IDLE: u8 = 248;
    pub const FREQUENCY: u8 = 249;
    pub const AUX: u8 = 250;
    pub const RESIZE_DB: u8 = 251;
    pub const EXPIRY_MS: u8 = 252;
    pub const EXPIRY_SECONDS: u8 = 253;
    pub const SELECT_DB: u8 = 254;
    pub const END: u8 = 255;
}

/// First bytes of a length, or of a string that is stored without one. Anything lower is a 6-bit length.
pub(crate) mod prefix {
    pub const LENGTH_14: u8 = 0x40;
    pub const LENGTH_32: u8 = 0x80;
    pub const LENGTH_64: u8 = 0x81;
    pub const INTEGER_8: u8 = 0xc0;
    pub const INTEGER_16: u8 = 0xc1;
    pub const INTEGER_32: u8 = 0xc2;
    pub const LZF: u8 = 0xc3;
}

/// Stands for a time that is not set.
pub(crate) const NO_TIME: i64 = -1;
