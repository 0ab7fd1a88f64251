//! A stock cluster client that increments counters until it is stopped, and minds that none goes back.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::JoinHandle;

use redis::Commands;
use slotwise_tests::cluster::Cluster;
use slotwise_tests::eventually;

const COUNTERS: usize = 64;

pub struct Writer {
    progress: Arc<Progress>,
    /// Returns how many requests failed.
    thread: Option<JoinHandle<usize>>,
}

#[derive(Default)]
struct Progress {
    rounds: AtomicUsize,
    is_stopped: AtomicBool,
}

impl Writer {
    pub fn start(cluster: &Cluster) -> Self {
        let (mut client, progress) = (cluster.client(), Arc::new(Progress::default()));
        let shared = Arc::clone(&progress);
        let write = move || {
            let (mut acknowledged, mut failures) = ([0; COUNTERS], 0);
            while !shared.is_stopped.load(SeqCst) {
                for (number, last) in acknowledged.iter_mut().enumerate() {
                    match client.incr::<_, _, u64>(format!("counter:{number}"), 1) {
                        Ok(value) => {
                            assert!(std::mem::replace(last, value) < value, "counter {number} went back to {value}")
                        }
                        Err(_) => failures += 1,
                    }
                }
                shared.rounds.fetch_add(1, SeqCst);
            }
            failures
        };
        let writer = Self { progress, thread: Some(std::thread::spawn(write)) };
        writer.await_round();
        writer
    }

    /// Until every counter has been written once more.
    pub fn await_round(&self) {
        let wanted = self.progress.rounds.load(SeqCst) + 2;
        let has_ended = || self.thread.as_ref().is_none_or(JoinHandle::is_finished);
        eventually("the writer makes progress", || self.progress.rounds.load(SeqCst) >= wanted || has_ended());
    }

    /// Panics if a write was lost, and returns how many requests failed.
    pub fn finish(mut self) -> usize {
        self.await_round();
        self.progress.is_stopped.store(true, SeqCst);
        self.thread.take().unwrap().join().expect("an acknowledged write was lost")
    }
}

impl Drop for Writer {
    fn drop(&mut self) {
        self.progress.is_stopped.store(true, SeqCst);
    }
}
