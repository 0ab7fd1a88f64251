//! Runs the store's own `locks.rs` through every order of events, and every stale read, that the memory model allows.
//! loom fails if two threads reach one range's value with nothing to order them.

#[allow(dead_code)]
#[path = "../../../../node/store/src/keyspace/locks.rs"]
mod locks;
mod primitives;

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use locks::{LockSet, Locks};

const RANGES: usize = 2;

fn range_of(slot: u16) -> usize {
    slot.into()
}

mod cache {
    pub fn prefetch_to_write<T>(_: *const T) {}
}

#[derive(Default)]
struct Counter(loom::cell::Cell<usize>);

#[derive(Debug, Clone, Copy)]
enum Task {
    All,
    One,
    Both,
    /// Takes what is free, as a prefetch does.
    TryBoth,
    /// Gives up at its first wait, as under a busy script.
    ImpatientAll,
    ImpatientOne,
}

/// Adds one to each range that it gets, and returns how many those were.
fn perform(task: Task, locks: &Locks<Counter>) -> usize {
    let one = LockSet::slot(1);
    let both = LockSet::slot(0) | one;
    let guard = match task {
        Task::All => locks.lock(LockSet::ALL),
        Task::One => locks.lock(one),
        Task::Both => locks.lock(both),
        Task::TryBoth => locks.try_lock(both),
        Task::ImpatientAll => locks.lock_unless(LockSet::ALL, || true),
        Task::ImpatientOne => locks.lock_unless(one, || true),
    };
    let counters = (0..RANGES).filter_map(|range| guard.try_get(range));
    counters.map(|Counter(count)| count.set(count.get() + 1)).count()
}

/// Returns how many executions there were.
fn check(tasks: &'static [Task]) -> usize {
    static EXECUTIONS: AtomicUsize = AtomicUsize::new(0);
    let mut model = loom::model::Builder::new();
    model.preemption_bound = Some(if tasks.len() > 2 { 3 } else { 6 });
    model.check(move || {
        EXECUTIONS.fetch_add(1, Relaxed);
        let locks = Arc::new(Locks::<Counter>::default());
        let start = |&task| {
            let locks = Arc::clone(&locks);
            loom::thread::spawn(move || perform(task, &locks))
        };
        let others: Vec<_> = tasks[1..].iter().map(start).collect();
        let added = perform(tasks[0], &locks) + others.into_iter().map(|it| it.join().unwrap()).sum::<usize>();
        let guard = locks.try_lock(LockSet::slot(0) | LockSet::slot(1));
        assert_eq!((0..RANGES).map(|range| guard.get(range).0.get()).sum::<usize>(), added);
    });
    EXECUTIONS.swap(0, Relaxed)
}

fn main() {
    use Task::*;
    // With two threads that wait for ever, loom would let them take turns for ever.
    for tasks in [
        &[All, One][..],
        &[All, Both],
        &[All, All],
        &[All, TryBoth],
        &[ImpatientAll, Both],
        &[All, ImpatientOne, TryBoth],
        &[ImpatientAll, ImpatientAll, One],
    ] {
        println!("{tasks:?}: {} executions", check(tasks));
    }
}
