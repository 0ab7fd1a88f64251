//! A lock for each range, of which a thread holds any set at once.
//!
//! Locks are taken in ascending order, so sets cannot deadlock. One word records which are held, where an array of
//! guards would cost more than a short command does.
//!
//! The set of all is held by a *gate* instead, which spares a script 126 atomic operations. Its holder closes the gate
//! and then waits until it has seen each lock free. Everybody else takes their locks and then looks at the gate. Each
//! side writes before it reads, so at least one sees the other. Whoever finds the gate closed lets go, and queues at it.
#![allow(unsafe_code)]

use std::cell::UnsafeCell;
use std::marker::PhantomData;
use std::ops::{BitOr, BitOrAssign};
use std::sync::atomic::Ordering;
use std::time::Duration;

use super::{RANGES, range_of};
use crate::primitives::*;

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

pub(super) struct Locks<T> {
    cells: Box<[Cell<T>; RANGES]>,
    gate: Gate,
}

#[repr(align(128))]
struct Gate {
    queue: RawMutex,
    /// Written only under `queue`, and set only for the set of all.
    is_closed: AtomicBool,
}

// SAFETY: a value is only reached through a `Guard` that holds its range.
unsafe impl<T: Send> Sync for Locks<T> {}

impl<T: Default> Default for Locks<T> {
    fn default() -> Self {
        let cells = Box::new(std::array::from_fn(|_| Cell { mutex: new_mutex(), value: UnsafeCell::default() }));
        Self { cells, gate: Gate { queue: new_mutex(), is_closed: AtomicBool::new(false) } }
    }
}

impl<T> Locks<T> {
    #[inline]
    pub fn lock(&self, wanted: LockSet) -> Guard<'_, T> {
        self.lock_unless(wanted, || false)
    }

    #[inline]
    pub fn lock_unless(&self, wanted: LockSet, gives_up: impl Fn() -> bool) -> Guard<'_, T> {
        if wanted != LockSet::ALL {
            let guard = self.take_each(wanted, &gives_up);
            if guard.held == LockSet::NONE || self.is_gate_open() {
                return guard;
            }
        }
        self.pass_gate(wanted, &gives_up)
    }

    /// A lock that another core has used last costs as much as a cache miss.
    #[inline]
    pub fn prefetch(&self, wanted: LockSet) {
        wanted.ranges().for_each(|range| crate::cache::prefetch_to_write(&self.cells[range].mutex));
    }

    /// Takes those of the locks that are free.
    #[inline]
    pub fn try_lock(&self, wanted: LockSet) -> Guard<'_, T> {
        self.prefetch(wanted);
        let mut guard = self.nothing();
        guard.held = wanted.ranges().filter(|range| self.cells[*range].mutex.try_lock()).map(LockSet::range).collect();
        if self.is_gate_open() { guard } else { self.nothing() }
    }

    #[inline]
    fn nothing(&self) -> Guard<'_, T> {
        Guard { locks: self, held: LockSet::NONE, holds_gate: false, is_fair: false, same_thread: PhantomData }
    }

    /// The result may be used only once the gate is seen open, or if the caller holds it.
    #[inline]
    fn take_each(&self, wanted: LockSet, gives_up: &impl Fn() -> bool) -> Guard<'_, T> {
        let mut guard = self.nothing();
        for range in wanted.ranges() {
            if !take(&self.cells[range].mutex, gives_up) {
                return self.nothing();
            }
            guard.held |= LockSet::range(range);
        }
        guard
    }

    #[inline]
    fn is_gate_open(&self) -> bool {
        fence_after_locking();
        !self.gate.is_closed.load(Ordering::Acquire)
    }

    /// Those who want less than all hold the gate, open, until they have their locks, so that their turn is not lost.
    #[inline(never)]
    fn pass_gate(&self, wanted: LockSet, gives_up: &impl Fn() -> bool) -> Guard<'_, T> {
        let mut gate = self.nothing();
        gate.holds_gate = take(&self.gate.queue, gives_up);
        if !gate.holds_gate {
            return gate;
        }
        if wanted != LockSet::ALL {
            return self.take_each(wanted, gives_up);
        }
        self.gate.is_closed.store(true, Ordering::Relaxed);
        fence(Ordering::SeqCst);
        for range in (0..RANGES).filter(|range| self.cells[*range].mutex.is_locked()) {
            if self.take_each(LockSet::range(range), gives_up).held == LockSet::NONE {
                return self.nothing();
            }
        }
        fence(Ordering::Acquire);
        gate.held = LockSet::ALL;
        gate
    }
}

#[inline]
fn take(mutex: &RawMutex, gives_up: &impl Fn() -> bool) -> bool {
    mutex.try_lock() || wait_for(mutex, gives_up)
}

#[cold]
fn wait_for(mutex: &RawMutex, gives_up: &impl Fn() -> bool) -> bool {
    const PATIENCE: Duration = Duration::from_millis(10);
    for _ in 0..SPINS {
        std::hint::spin_loop();
        if !mutex.is_locked() && mutex.try_lock() {
            return true;
        }
    }
    while !mutex.try_lock_for(PATIENCE) {
        if gives_up() {
            return false;
        }
    }
    true
}

pub(super) struct Guard<'a, T> {
    locks: &'a Locks<T>,
    held: LockSet,
    /// In place of the ranges' own mutexes.
    holds_gate: bool,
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
        // SAFETY: this guard holds the range, and is borrowed for as long as the result.
        self.held.covers(LockSet::range(range)).then(|| unsafe { &*self.locks.cells[range].value.get() })
    }

    #[inline]
    pub fn get(&self, range: usize) -> &T {
        self.try_get(range).expect("a command may only touch the slots that it declared")
    }

    #[inline]
    pub fn get_mut(&mut self, range: usize) -> &mut T {
        assert!(self.held.covers(LockSet::range(range)), "a command may only touch the slots that it declared");
        // SAFETY: this guard holds the range, and is borrowed exclusively for as long as the result.
        unsafe { &mut *self.locks.cells[range].value.get() }
    }
}

impl<T> Drop for Guard<'_, T> {
    #[inline]
    fn drop(&mut self) {
        // SAFETY: exactly the mutexes below were locked for this guard, on this thread.
        let unlock = |mutex: &RawMutex| unsafe { if self.is_fair { mutex.unlock_fair() } else { mutex.unlock() } };
        if self.holds_gate {
            self.locks.gate.is_closed.store(false, Ordering::Release);
            unlock(&self.locks.gate.queue);
        } else {
            self.held.ranges().for_each(|range| unlock(&self.locks.cells[range].mutex));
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
            let sets = (0..if cfg!(miri) { 12 } else { 30_000 }).map(|_| match random.u8(..4) {
                0 => LockSet::ALL,
                1 => LockSet::range(random.usize(..2)),
                _ => LockSet(random.u64(..) & random.u64(..) & random.u64(..)),
            });
            sets.fold(0, |added, set| {
                let mut guard = if seed == 3 { locks.try_lock(set) } else { locks.lock(set) };
                let set = guard.held();
                if seed == 1 {
                    guard.yield_when_dropped();
                }
                set.ranges().for_each(|range| *guard.get_mut(range) += 1);
                added + set.ranges().count() as u64
            })
        };
        let added = std::thread::scope(|scope| {
            let threads = [1, 2, 3, 4].map(|seed| scope.spawn(move || add(seed)));
            threads.map(|thread| thread.join().unwrap()).iter().sum::<u64>()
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
        assert_eq!(locks.lock_unless(LockSet(1 | 1 << (RANGES - 1)), || true).held(), LockSet::NONE);
        assert_eq!(locks.try_lock(LockSet::range(0)).held(), LockSet::range(0));
    }

    #[test]
    fn holding_all_keeps_out_each_range_and_leaves_none_taken() {
        let locks = Locks::<u64>::default();
        let all = locks.lock(LockSet::ALL);
        assert_eq!(locks.lock_unless(LockSet::range(7), || true).held(), LockSet::NONE);
        assert_eq!(locks.lock(LockSet::NONE).held(), LockSet::NONE);
        drop(all);
        assert_eq!(locks.try_lock(LockSet::ALL).held(), LockSet::ALL);
    }
}
