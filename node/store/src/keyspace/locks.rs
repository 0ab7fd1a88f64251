//! A lock for each range, of which a thread holds any set at once.
//!
//! Locks are taken in ascending order, so sets cannot deadlock. One word records which are held, where an array of
//! guards would cost more than a short command does.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{BitOr, BitOrAssign};
use std::time::Duration;

use parking_lot::RawMutex;
use parking_lot::lock_api::{RawMutex as _, RawMutexFair as _, RawMutexTimed as _};

use super::{RANGES, range_of};

/// The ranges that a command needs.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub struct LockSet(u64);

impl LockSet {
    pub const NONE: Self = Self(0);
    pub const ALL: Self = Self(u64::MAX);

    #[inline]
    pub fn slot(slot: u16) -> Self {
        Self::range(range_of(slot))
    }

    #[inline]
    pub(super) fn range(range: usize) -> Self {
        Self(1 << range)
    }

    #[inline]
    pub fn covers(self, other: Self) -> bool {
        self.0 & other.0 == other.0
    }

    #[inline]
    fn ranges(mut self) -> impl Iterator<Item = usize> {
        std::iter::from_fn(move || {
            let range = (self.0 != 0).then(|| self.0.trailing_zeros() as usize)?;
            self.0 &= self.0 - 1;
            Some(range)
        })
    }
}

impl BitOr for LockSet {
    type Output = Self;

    #[inline]
    fn bitor(self, other: Self) -> Self {
        Self(self.0 | other.0)
    }
}

impl BitOrAssign for LockSet {
    #[inline]
    fn bitor_assign(&mut self, other: Self) {
        self.0 |= other.0;
    }
}

impl FromIterator<Self> for LockSet {
    #[inline]
    fn from_iter<I: IntoIterator<Item = Self>>(sets: I) -> Self {
        sets.into_iter().fold(Self::NONE, Self::bitor)
    }
}

/// Aligned so that threads on neighbouring ranges share no cache line.
#[repr(align(128))]
struct Cell<T> {
    mutex: RawMutex,
    value: UnsafeCell<T>,
}

pub(super) struct Locks<T>(Box<[Cell<T>; RANGES]>);

// SAFETY: a value is only reached through a `Guard` that holds its mutex.
unsafe impl<T: Send> Sync for Locks<T> {}

impl<T: Default> Default for Locks<T> {
    fn default() -> Self {
        Self(Box::new(std::array::from_fn(|_| Cell { mutex: RawMutex::INIT, value: UnsafeCell::default() })))
    }
}

impl<T> Locks<T> {
    #[inline]
    pub fn lock(&self, held: LockSet) -> Guard<'_, T> {
        held.ranges().for_each(|range| self.0[range].mutex.lock());
        Guard { locks: self, held, is_fair: false, same_thread: PhantomData }
    }

    #[inline]
    pub fn lock_unless(&self, wanted: LockSet, gives_up: impl Fn() -> bool) -> Guard<'_, T> {
        const PATIENCE: Duration = Duration::from_millis(10);
        let mut guard = self.lock(LockSet::NONE);
        for range in wanted.ranges() {
            let mutex = &self.0[range].mutex;
            while !(mutex.try_lock() || wins_by_spinning(mutex) || mutex.try_lock_for(PATIENCE)) {
                if gives_up() {
                    return self.lock(LockSet::NONE);
                }
            }
            guard.held |= LockSet::range(range);
        }
        guard
    }

    /// A lock that another core has used last costs as much as a cache miss.
    #[inline]
    pub fn prefetch(&self, wanted: LockSet) {
        wanted.ranges().for_each(|range| crate::cache::prefetch_to_write(&self.0[range].mutex));
    }

    /// Takes those of the locks that are free.
    #[inline]
    pub fn try_lock(&self, wanted: LockSet) -> Guard<'_, T> {
        self.prefetch(wanted);
        let held = wanted.ranges().filter(|range| self.0[*range].mutex.try_lock()).map(LockSet::range).collect();
        Guard { locks: self, held, is_fair: false, same_thread: PhantomData }
    }
}

/// Another thread's command or prefetch is over in about a microsecond. The mutex itself would yield the core sooner.
#[cold]
fn wins_by_spinning(mutex: &RawMutex) -> bool {
    const SPINS: usize = 100;
    (0..SPINS).any(|_| {
        std::hint::spin_loop();
        !mutex.is_locked() && mutex.try_lock()
    })
}

pub(super) struct Guard<'a, T> {
    locks: &'a Locks<T>,
    held: LockSet,
    is_fair: bool,
    same_thread: PhantomData<*const ()>,
}

impl<T> Guard<'_, T> {
    #[inline]
    pub fn held(&self) -> LockSet {
        self.held
    }

    /// For work that comes straight back for the same locks: whoever waits for them then goes first.
    pub fn yield_when_dropped(&mut self) {
        self.is_fair = true;
    }

    #[inline]
    pub fn try_get(&self, range: usize) -> Option<&T> {
        // SAFETY: this guard holds the range's mutex, and is borrowed for as long as the result.
        self.held.covers(LockSet::range(range)).then(|| unsafe { &*self.locks.0[range].value.get() })
    }

    #[inline]
    pub fn get(&self, range: usize) -> &T {
        self.try_get(range).expect("a command may only touch the slots that it declared")
    }

    #[inline]
    pub fn get_mut(&mut self, range: usize) -> &mut T {
        assert!(self.held.covers(LockSet::range(range)), "a command may only touch the slots that it declared");
        // SAFETY: this guard holds the range's mutex, and is borrowed exclusively for as long as the result.
        unsafe { &mut *self.locks.0[range].value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        for mutex in self.held.ranges().map(|range| &self.locks.0[range].mutex) {
            // SAFETY: exactly these mutexes were locked for this guard, on this thread.
            unsafe { if self.is_fair { mutex.unlock_fair() } else { mutex.unlock() } }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn overlapping_sets_exclude_each_other_and_never_deadlock() {
        let locks = Locks::<u64>::default();
        let add = |seed| {
            let mut random = fastrand::Rng::with_seed(seed);
            let sets = (0..2000).map(|_| LockSet(random.u64(..) & random.u64(..)));
            sets.fold(0, |added, set| {
                let mut guard = locks.lock(set);
                if seed == 1 {
                    guard.yield_when_dropped();
                }
                set.ranges().for_each(|range| *guard.get_mut(range) += 1);
                added + set.ranges().count() as u64
            })
        };
        let added = std::thread::scope(|scope| {
            let other = scope.spawn(|| add(1));
            add(2) + other.join().unwrap()
        });
        let guard = locks.lock(LockSet::ALL);
        assert_eq!((0..RANGES).map(|range| guard.get(range)).sum::<u64>(), added);
        assert_eq!(locks.try_lock(LockSet::ALL).held(), LockSet::NONE);
    }

    #[test]
    fn giving_up_releases_what_was_taken() {
        let locks = Locks::<u64>::default();
        let _last = locks.lock(LockSet::range(RANGES - 1));
        assert_eq!(locks.lock_unless(LockSet::ALL, || true).held(), LockSet::NONE);
        assert_eq!(locks.try_lock(LockSet::range(0)).held(), LockSet::range(0));
    }
}
