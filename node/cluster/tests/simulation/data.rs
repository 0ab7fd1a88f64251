//! A few keys, each a list that writes append to, and what clients have been told of them.

use slotwise_cluster::SlotSet;

pub const KEYS: usize = 8;

pub fn slot_of(key: usize) -> u16 {
    key as u16 * 2048 + 100
}

/// What a migration of this key moves.
pub fn slots_around(key: usize) -> SlotSet {
    (slot_of(key)..slot_of(key) + 10).collect()
}

/// A list, by its place in the [`History`]. 0 is the empty one.
pub type Version = u32;
pub type Values = [Version; KEYS];

/// An entry of a log, with all the data after it. No two are made with one id.
#[derive(Clone, Copy, Default)]
pub struct Record {
    pub id: u64,
    pub values: Values,
}

#[derive(Clone)]
pub struct Data {
    /// Indexed by offset.
    pub log: Vec<Record>,
    /// The offset means something to other nodes.
    pub is_copy: bool,
    /// How much of the log is on disk, unless the disk has another.
    pub synced: Option<u64>,
}

impl Data {
    pub fn holding(values: Values) -> Self {
        Self { log: vec![Record { id: 0, values }], is_copy: false, synced: None }
    }

    pub fn offset(&self) -> u64 {
        self.log.len() as u64 - 1
    }

    pub fn values(&self) -> Values {
        self.log[self.log.len() - 1].values
    }

    pub fn append(&mut self, values: Values, rng: &mut fastrand::Rng) {
        self.log.push(Record { id: rng.u64(1..), values });
        self.is_copy = true;
    }

    pub fn set(&mut self, key: usize, version: Version, rng: &mut fastrand::Rng) {
        let mut values = self.values();
        values[key] = version;
        self.append(values, rng);
    }

    pub fn leads_to(&self, other: &Self) -> bool {
        let last = self.log.len() - 1;
        self.is_copy && other.log.get(last).is_some_and(|record| record.id == self.log[last].id)
    }
}

/// Every reply shows a whole list, so the replies are linearizable exactly if each extends what was acknowledged
/// before its request was made, and all of them lie on one line.
pub struct History {
    /// Each version's predecessor, which has a lower number.
    parents: Vec<Version>,
    pub latest: Values,
    pub replies: [usize; KEYS],
    /// The first reply that was not linearizable.
    pub anomaly: Option<String>,
}

impl Default for History {
    fn default() -> Self {
        Self { parents: vec![0], latest: Values::default(), replies: [0; KEYS], anomaly: None }
    }
}

impl History {
    pub fn extend(&mut self, version: Version) -> Version {
        self.parents.push(version);
        self.parents.len() as Version - 1
    }

    fn includes(&self, mut version: Version, earlier: Version) -> bool {
        while version > earlier {
            version = self.parents[version as usize];
        }
        version == earlier
    }

    /// `floor` was the latest when the request was made.
    pub fn note_reply(&mut self, key: usize, floor: Version, shown: Version) {
        let latest = self.latest[key];
        self.replies[key] += 1;
        if self.includes(shown, latest) {
            self.latest[key] = shown;
        } else if !(self.includes(shown, floor) && self.includes(latest, shown)) {
            self.anomaly.get_or_insert(format!("key {key} shows version {shown}, although {latest} was acknowledged"));
        }
    }
}
