//! A set of the tables in one range.

use super::TABLES_PER_RANGE;

#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub(super) struct TableSet([u64; TABLES_PER_RANGE / 64]);

impl TableSet {
    #[inline]
    pub fn contains(&self, table: usize) -> bool {
        self.0[table / 64] & 1 << (table % 64) != 0
    }

    #[inline]
    pub fn set(&mut self, table: usize, is_member: bool) {
        self.0[table / 64] = self.0[table / 64] & !(1 << (table % 64)) | u64::from(is_member) << (table % 64);
    }

    pub fn without(self, other: Self) -> Self {
        Self(std::array::from_fn(|word| self.0[word] & !other.0[word]))
    }

    /// The first member that is at least `table`.
    pub fn next_from(&self, table: usize) -> Option<usize> {
        (table / 64..self.0.len()).find_map(|word| {
            let bits = if word == table / 64 { self.0[word] & u64::MAX << (table % 64) } else { self.0[word] };
            (bits != 0).then(|| word * 64 + bits.trailing_zeros() as usize)
        })
    }

    pub fn iter(self) -> impl Iterator<Item = usize> + Clone {
        std::iter::successors(self.next_from(0), move |table| self.next_from(table + 1))
    }
}

impl FromIterator<usize> for TableSet {
    fn from_iter<I: IntoIterator<Item = usize>>(tables: I) -> Self {
        let mut set = Self::default();
        tables.into_iter().for_each(|table| set.set(table, true));
        set
    }
}
