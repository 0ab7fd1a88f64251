//! Checksums of the data that do not depend on how it is stored, for comparing copies.

use std::fmt;

use sha1_smol::Sha1;
use slotwise_rdb::dump::Decoder;
use slotwise_rdb::{Stream, Value};
use slotwise_store::{Entry, codec};

/// All zeros for no data.
#[derive(Clone, Copy, Default)]
pub struct Digest([u8; 20]);

impl Digest {
    fn of<'a>(parts: impl IntoIterator<Item = &'a [u8]>) -> Self {
        let mut hasher = Sha1::new();
        for part in parts {
            hasher.update(&part.len().to_le_bytes());
            hasher.update(part);
        }
        Self(hasher.digest().bytes())
    }

    pub fn add_unordered(&mut self, other: Self) {
        self.0.iter_mut().zip(other.0).for_each(|(byte, other)| *byte ^= other);
    }
}

impl FromIterator<Self> for Digest {
    fn from_iter<I: IntoIterator<Item = Self>>(unordered: I) -> Self {
        let mut sum = Self::default();
        unordered.into_iter().for_each(|digest| sum.add_unordered(digest));
        sum
    }
}

impl fmt::Display for Digest {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.iter().try_for_each(|byte| write!(formatter, "{byte:02x}"))
    }
}

pub fn of_key(db: u32, entry: &Entry) -> Digest {
    Digest::of([&db.to_le_bytes(), entry.key(), &of_value(entry).0])
}

/// Includes whether the key expires, but not when: `MIGRATE` shifts that.
pub fn of_value(entry: &Entry) -> Digest {
    let contents = match Decoder::default().decode(&codec::dump(entry)) {
        Ok(Value::String(bytes)) => Digest::of([bytes]),
        Ok(Value::List(elements)) => Digest::of(elements.iter()),
        Ok(Value::Set(members)) => members.iter().map(|member| Digest::of([member])).collect(),
        Ok(Value::SortedSet { members, scores }) => members
            .iter()
            .zip(scores)
            .map(|(member, score)| Digest::of([member, &(score + 0.0).to_le_bytes()]))
            .collect(),
        Ok(Value::Hash { fields_and_values, expiries_ms }) => {
            let expiry = |index| expiries_ms.get(index).copied().flatten().unwrap_or(-1_i64).to_le_bytes();
            fields_and_values
                .pairs()
                .enumerate()
                .map(|(index, (field, value))| Digest::of([field, value, &expiry(index)]))
                .collect()
        }
        Ok(Value::Stream(stream)) => of_stream(stream),
        Err(cause) => Digest::of([cause.to_string().as_bytes()]),
    };
    Digest::of([entry.kind().name().as_bytes(), &contents.0, &[entry.expiry_ms().is_some().into()]])
}

fn of_stream(stream: &Stream) -> Digest {
    let entries = stream.entries.iter().map(|entry| {
        let id = format!("{:?}", entry.id);
        Digest::of([id.as_bytes()].into_iter().chain(entry.pairs().flat_map(<[_; 2]>::from)))
    });
    let groups = stream.groups.iter().map(|group| {
        let pending: Vec<_> = group.consumers.iter().map(|consumer| (&consumer.name, &consumer.pending)).collect();
        Digest::of([&group.name, format!("{:?} {pending:?}", group.last_delivered_id).as_bytes()])
    });
    entries.chain(groups).chain([Digest::of([format!("{:?}", stream.last_id).as_bytes()])]).collect()
}
