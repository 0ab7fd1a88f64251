//! What a stream remembers of its producers' messages, so that one which is sent again is not added again.

use std::ops::RangeInclusive;

use xxhash_rust::xxh3::Xxh3Default;

use super::StreamId;

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Idempotence {
    pub limits: IdempotenceLimits,
    pub producers: Vec<Producer>,
    /// How many messages were ever remembered.
    pub added: u64,
    /// How many were recognised.
    pub duplicates: u64,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct IdempotenceLimits {
    /// How long a message is remembered, from the time in its entry's id.
    pub duration_seconds: u64,
    /// The most messages that are remembered of one producer.
    pub messages: u64,
}

impl IdempotenceLimits {
    pub const DURATION_SECONDS: RangeInclusive<u64> = 1..=86_400;
    pub const MESSAGES: RangeInclusive<u64> = 1..=10_000;
}

impl Default for IdempotenceLimits {
    fn default() -> Self {
        Self { duration_seconds: 100, messages: 100 }
    }
}

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Producer {
    pub name: Vec<u8>,
    /// Its own id for each message, with the entry that the message became. The oldest is first.
    pub messages: Vec<(Vec<u8>, StreamId)>,
}

/// The id of a message whose producer gives none. It does not depend on the order of the fields.
///
/// Files hold these ids, so they must be Redis's, bit for bit.
pub fn content_id<'a>(pairs: impl IntoIterator<Item = (&'a [u8], &'a [u8])>) -> [u8; 16] {
    let mut sums = [0_u64; 2];
    let mut parities = [0_u64; 2];
    for (field, value) in pairs {
        let mut hasher = Xxh3Default::new();
        hasher.update(field);
        hasher.update(&(field.len() as u64).to_le_bytes());
        hasher.update(value);
        let hash = hasher.digest128();
        for (index, half) in [hash as u64, (hash >> 64) as u64].into_iter().enumerate() {
            sums[index] = sums[index].wrapping_add(half);
            parities[index] ^= half;
        }
    }
    let low = sums[0] ^ parities[1].rotate_left(1);
    let high = sums[1] ^ parities[0].rotate_left(1);
    ((u128::from(high) << 64) | u128::from(low)).to_le_bytes()
}
