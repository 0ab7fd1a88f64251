//! How far two correct replies may differ. Errors always have to be the same.

use crate::connection::Frame;

/// A number that counts from or to now is at least this big in any shape, and differs by less than the tolerance.
const LEAST_TIME: i64 = 100_000_000;
const TIME_TOLERANCE: u64 = 1_000_000;

/// In `XINFO`: short durations, and the layout in memory.
const UNCOMPARED_FIELDS: [&[u8]; 4] = [b"idle", b"inactive", b"radix-tree-keys", b"radix-tree-nodes"];
const ESTIMATED_FIELDS: [&[u8]; 2] = [b"entries-read", b"lag"];
const UNREPLICATED_FIELDS: [&[u8]; 2] = [b"seen-time", b"active-time"];

#[derive(Debug, Clone, PartialEq, Eq)]
pub enum Leeway {
    Exact,
    /// Exact, after a trip through Lua's doubles, from which Valkey wraps the greatest integers round to the least.
    Scripted,
    Unordered,
    /// Pairs in any order.
    Pairs,
    /// The same types and lengths.
    Random,
    /// Times may be a little apart.
    Timed,
    /// A stream on a replica: the same to the millisecond, but for when consumers called, which is not replicated.
    Replicated,
    /// As `Timed`, but for how far a group has read, which Redis 8 estimates in a way of its own.
    Estimated,
    /// Rows of `XPENDING`, but for how long each has waited.
    Idle,
    /// The results of a transaction.
    Each(Vec<Leeway>),
}

impl Leeway {
    /// By the label that a shape has.
    pub fn named(label: &str) -> Option<Self> {
        Some(match label.strip_suffix(':')? {
            "unordered" => Self::Unordered,
            "pairs" => Self::Pairs,
            "random" => Self::Random,
            "timed" => Self::Timed,
            "idle" => Self::Idle,
            other => panic!("{other} is no kind of leeway"),
        })
    }

    pub fn allows(&self, ours: &Frame, theirs: &Frame) -> bool {
        match (ours, theirs) {
            _ if ours == theirs => true,
            (Frame::Items(our_type, ours), Frame::Items(their_type, theirs)) => {
                our_type == their_type && ours.len() == theirs.len() && self.allows_items(ours, theirs)
            }
            (Frame::Text(our_type, _), Frame::Text(their_type, _)) if our_type == their_type && !ours.is_error() => {
                match (self, ours.integer().zip(theirs.integer())) {
                    (Self::Random, _) | (Self::Scripted, Some((i64::MAX, i64::MIN))) => true,
                    (Self::Timed | Self::Estimated, Some((a @ LEAST_TIME.., b))) => a.abs_diff(b) < TIME_TOLERANCE,
                    _ => false,
                }
            }
            _ => false,
        }
    }

    fn allows_items(&self, ours: &[Frame], theirs: &[Frame]) -> bool {
        let mut both = ours.iter().zip(theirs);
        match self {
            Self::Exact => false,
            Self::Scripted | Self::Random => both.all(|(ours, theirs)| self.allows(ours, theirs)),
            Self::Each(leeways) => {
                leeways.len() == ours.len() && both.zip(leeways).all(|((ours, theirs), each)| each.allows(ours, theirs))
            }
            Self::Timed | Self::Replicated | Self::Estimated => both.enumerate().all(|(index, (our, their))| {
                let name = ours[..index].last().map_or(&[][..], Frame::bytes);
                let is_local = *self == Self::Replicated && UNREPLICATED_FIELDS.contains(&name);
                let is_estimate = *self == Self::Estimated && ESTIMATED_FIELDS.contains(&name);
                is_local || is_estimate || UNCOMPARED_FIELDS.contains(&name) || self.allows(our, their)
            }),
            Self::Idle => both.all(|(ours, theirs)| match (ours.items(), theirs.items()) {
                ([a, b, _, c], [x, y, _, z]) => (a, b, c) == (x, y, z),
                _ => false,
            }),
            Self::Unordered | Self::Pairs => match ours {
                [Frame::Text(..), page @ Frame::Items(..)] => ours[0] == theirs[0] && self.allows(page, &theirs[1]),
                _ => self.sorted(ours) == self.sorted(theirs),
            },
        }
    }

    pub fn sorted(&self, items: &[Frame]) -> Vec<Frame> {
        let is_flat_pairs = *self == Self::Pairs && !matches!(items.first(), Some(Frame::Items(..)));
        let mut rows: Vec<_> = items.chunks(1 + usize::from(is_flat_pairs)).collect();
        rows.sort();
        rows.concat()
    }
}

#[test]
fn each_leeway_still_tells_a_wrong_reply() {
    let frame = |line: &str| {
        let word = |word: &str| Frame::Text(word.as_bytes()[0], word[1..].into());
        Frame::Items(b'*', line.split(' ').map(word).collect())
    };
    for (leeway, reply, right, wrong) in [
        (Leeway::Exact, "$1", "$1", ":1"),
        (Leeway::Unordered, "$a $b", "$b $a", "$a $a"),
        (Leeway::Pairs, "$a $1 $b $2", "$b $2 $a $1", "$a $2 $b $1"),
        (Leeway::Random, "$a -ERR", "$b -ERR", "$b -OOM"),
        (Leeway::Timed, ":1000000000 :1", ":999999000 :1", ":1000000000 :2"),
    ] {
        assert!(leeway.allows(&frame(reply), &frame(right)), "{leeway:?}");
        assert!(!leeway.allows(&frame(reply), &frame(wrong)), "{leeway:?}");
    }
}
