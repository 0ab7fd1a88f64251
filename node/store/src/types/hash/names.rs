//! Field names that many small hashes have in common, kept once. A packed hash holds a number in place of such a name.
//!
//! **Method.** A name has two places in a fixed table. While the first free one stays empty, each new field votes
//! there for its own name and against any other, so names that are each used a few times never get in.
//!
//! **Limits.** A name stays until the process ends, which is why reading needs no lock and no count. Once its places
//! are taken, a name is stored in each hash.

use std::sync::OnceLock;
use std::sync::atomic::{AtomicU32, Ordering::Relaxed};

use crate::limits::{SHARED_NAME_BYTES, SHARED_NAME_VOTES, SHARED_NAMES};
use crate::table::KeyHash;

static NAMES: [OnceLock<Box<[u8]>>; SHARED_NAMES] = [const { OnceLock::new() }; SHARED_NAMES];

/// For each empty place, part of the leading name's hash, and in the low byte its lead.
static POLLS: [AtomicU32; SHARED_NAMES] = [const { AtomicU32::new(0) }; SHARED_NAMES];
const LEAD_MASK: u32 = 0xff;

/// The name behind a number that [`number_for_new_field`] gave.
#[inline]
pub(in crate::types) fn name(number: u16) -> &'static [u8] {
    NAMES[usize::from(number)].get().expect("a number is given only for a name that is kept")
}

pub(super) fn number_for_new_field(name: &[u8]) -> Option<u16> {
    let hash = SHARED_NAME_BYTES.contains(&name.len()).then(|| KeyHash::of(name).bits())?;
    let places = [hash >> 48, hash >> 32].map(|bits| bits as usize % SHARED_NAMES);
    let place = places.into_iter().find(|place| NAMES[*place].get().is_none_or(|kept| **kept == *name))?;
    let is_in = NAMES[place].get().is_some() || wins_with_one_more_vote(&POLLS[place], hash as u32 & !LEAD_MASK);
    // Another thread may have filled the place meanwhile.
    (is_in && **NAMES[place].get_or_init(|| name.into()) == *name).then_some(place as u16)
}

/// Votes that two threads cast at once may count as one.
fn wins_with_one_more_vote(poll: &AtomicU32, candidate: u32) -> bool {
    let standing = poll.load(Relaxed);
    let (leader, lead) = (standing & !LEAD_MASK, standing & LEAD_MASK);
    let is_leading = leader == candidate || lead == 0;
    poll.store(if is_leading { candidate | (lead + 1).min(SHARED_NAME_VOTES) } else { standing - 1 }, Relaxed);
    is_leading && lead + 1 >= SHARED_NAME_VOTES
}
