//! A big sorted set: a table to find a member, and a tree to keep the order. Both point to the same members.

use std::ops::Range;

use super::member::Member;
use super::tree::Tree;
use crate::table::{Fetch, Item, KeyHash, Table};

#[derive(Clone, Default)]
pub struct BigSortedSet {
    pub(super) members: Table<Member>,
    pub(super) order: Tree,
}

impl BigSortedSet {
    pub(in crate::types) fn len(&self) -> usize {
        self.members.len()
    }

    pub(in crate::types) fn memory_usage(&self, samples: usize) -> usize {
        const TABLE_AND_TREE_BYTES_PER_MEMBER: usize = 21;
        let sampled: usize = self.members.iter().take(samples).map(Member::allocated_bytes).sum();
        TABLE_AND_TREE_BYTES_PER_MEMBER * self.len() + sampled * self.len() / samples.min(self.len()).max(1)
    }

    #[inline]
    pub(in crate::types) fn prefetch(&self, step: Fetch, member: KeyHash) {
        self.members.prefetch(step, member);
    }

    pub(super) fn insert(&mut self, name: &[u8], score: f64) -> Option<f64> {
        let place = self.members.locate(KeyHash::of(name), name);
        let Some(old) = self.members.at(place) else {
            let member = Member::new(name, score);
            self.order.insert(member.clone());
            self.members.insert(place, member);
            return None;
        };
        let old_score = old.score();
        if old_score != score {
            let mut member = Member::new(name, score);
            member.set_tag(old.tag());
            self.order.remove(self.order.rank(old));
            self.order.insert(member.clone());
            *self.members.at_mut(place) = member;
        }
        Some(old_score)
    }

    pub(super) fn remove(&mut self, name: &[u8]) -> bool {
        self.members.remove(name).map(|member| self.order.remove(self.order.rank(&member))).is_some()
    }

    pub(super) fn remove_range(&mut self, ranks: Range<usize>) {
        for rank in ranks.rev() {
            self.members.remove(self.order.remove(rank).name());
        }
    }
}
