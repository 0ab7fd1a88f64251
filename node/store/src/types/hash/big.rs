//! A hash as a table with an entry for each field, which is also the form in which fields can expire.
//!
//! As in the keyspace, deadlines have no index. Each segment knows its earliest, and the hash a bound on all of them.
//! Once that bound has passed, a round of [`BigHash::sweep`] reads the segments that are due, a few at a time, and ends
//! with a new bound.

use crate::entry::Entry;
use crate::table::{KeyHash, Table};
use crate::types::Value;

#[derive(Clone, Default)]
pub struct BigHash {
    pub(in crate::types) fields: Table,
    /// Present while any field has a deadline.
    deadlines: Option<Box<Deadlines>>,
}

#[derive(Clone)]
struct Deadlines {
    count: usize,
    /// No field expires before this.
    earliest_ms: i64,
    sweep_position: u64,
    /// The same bound, for the fields that the sweep has passed in this round.
    swept_earliest_ms: i64,
}

impl BigHash {
    pub(in crate::types) fn len(&self) -> usize {
        self.fields.len()
    }

    pub(in crate::types) fn memory_usage(&self, samples: usize) -> usize {
        self.fields.memory_usage(samples)
    }

    #[inline]
    pub(super) fn earliest_ms(&self) -> Option<i64> {
        self.deadlines.as_ref().map(|deadlines| deadlines.earliest_ms)
    }

    pub(super) fn put(&mut self, field: &[u8], value: &[u8], expiry_ms: Option<i64>) -> bool {
        let place = self.fields.locate(KeyHash::of(field), field);
        self.change_deadline(self.fields.at(place).and_then(Entry::expiry_ms), expiry_ms);
        self.fields.put_at(place, field, Value::string(value), expiry_ms);
        !place.is_occupied
    }

    pub(super) fn set_expiry(&mut self, field: &[u8], expiry_ms: Option<i64>) {
        let place = self.fields.locate(KeyHash::of(field), field);
        if let Some(entry) = self.fields.at(place) {
            self.change_deadline(entry.expiry_ms(), expiry_ms);
            self.fields.set_expiry_at(place, expiry_ms);
        }
    }

    pub(super) fn remove(&mut self, field: &[u8]) -> bool {
        self.fields.remove(field).map(|entry| self.change_deadline(entry.expiry_ms(), None)).is_some()
    }

    /// Goes on with the round until `budget` is spent, and says whether the round has further to go.
    pub(super) fn sweep(&mut self, now_ms: i64, budget: &mut usize, removed: &mut Vec<Vec<u8>>) -> bool {
        while let Some(position) = self.deadlines.as_ref().map(|deadlines| deadlines.sweep_position) {
            if *budget == 0 {
                return true;
            }
            *budget = budget.saturating_sub(1 + self.sweep_segment(position, now_ms, removed));
            let Some(deadlines) = &mut self.deadlines else { break };
            deadlines.swept_earliest_ms = deadlines.swept_earliest_ms.min(self.fields.segment(position).earliest_ms);
            deadlines.sweep_position = self.fields.next_segment(position).unwrap_or(0);
            if deadlines.sweep_position == 0 {
                deadlines.earliest_ms = std::mem::replace(&mut deadlines.swept_earliest_ms, i64::MAX);
                break;
            }
        }
        false
    }

    /// Returns how many fields it read.
    fn sweep_segment(&mut self, position: u64, now_ms: i64, removed: &mut Vec<Vec<u8>>) -> usize {
        let segment = self.fields.segment(position);
        if segment.earliest_ms >= now_ms {
            return 0;
        }
        let (fields_read, first) = (segment.len(), removed.len());
        let due = segment.read_all().filter(|entry| entry.expiry_ms().is_some_and(|expiry_ms| expiry_ms < now_ms));
        removed.extend(due.map(|entry| entry.key().to_vec()));
        for field in &removed[first..] {
            self.remove(field);
        }
        self.fields.segment_mut(position).renew_earliest();
        fields_read
    }

    #[inline]
    fn change_deadline(&mut self, old_ms: Option<i64>, new_ms: Option<i64>) {
        if let Some(new_ms) = new_ms {
            let none = Deadlines { count: 0, earliest_ms: i64::MAX, sweep_position: 0, swept_earliest_ms: i64::MAX };
            let deadlines = self.deadlines.get_or_insert_with(|| Box::new(none));
            deadlines.count += 1;
            deadlines.earliest_ms = deadlines.earliest_ms.min(new_ms);
            if deadlines.sweep_position != 0 {
                deadlines.swept_earliest_ms = deadlines.swept_earliest_ms.min(new_ms);
            }
        }
        if let (Some(_), Some(deadlines)) = (old_ms, &mut self.deadlines) {
            deadlines.count -= 1;
            if deadlines.count == 0 {
                self.deadlines = None;
            }
        }
    }
}
