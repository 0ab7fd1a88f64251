//! A plain client that pipelines increments until it is stopped. Each must give exactly the next number, so one that
//! fails, is lost, runs twice or overtakes another ends the test.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering::SeqCst};
use std::thread::JoinHandle;

use slotwise_tests::proxy::pipeline;
use slotwise_tests::{Client, eventually};

const COUNTERS: usize = 40;

pub struct Load {
    progress: Arc<Progress>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Progress {
    rounds: AtomicUsize,
    is_stopped: AtomicBool,
}

impl Load {
    pub fn start(mut client: Client, name: &str) -> Self {
        let keys: Vec<_> = (0..COUNTERS).map(|number| format!("{name}:{number}")).collect();
        let progress = Arc::new(Progress::default());
        let shared = Arc::clone(&progress);
        let write = move || {
            let mut count = 0;
            while !shared.is_stopped.load(SeqCst) {
                let mut exchanges = Vec::new();
                for key in &keys {
                    exchanges.push((format!("INCR {key}"), (count + 1).to_string()));
                    exchanges.push(("MULTI".into(), "OK".into()));
                    exchanges.push((format!("INCR {key}"), "QUEUED".into()));
                    exchanges.push(("EXEC".into(), format!("[{}]", count + 2)));
                }
                count += 3;
                exchanges.extend(keys.iter().map(|key| (format!("INCR {key}"), count.to_string())));
                let values = vec![count.to_string(); COUNTERS].join(", ");
                exchanges.push((format!("MGET {}", keys.join(" ")), format!("[{values}]")));
                let lines: Vec<_> = exchanges.iter().map(|(line, _)| line).collect();
                for ((line, expected), reply) in exchanges.iter().zip(pipeline(&mut client, &lines)) {
                    assert_eq!(&reply, expected, "for {line}");
                }
                shared.rounds.fetch_add(1, SeqCst);
            }
        };
        let load = Self { progress, thread: Some(std::thread::spawn(write)) };
        load.await_round();
        load
    }

    pub fn await_round(&self) {
        let wanted = self.progress.rounds.load(SeqCst) + 2;
        let has_ended = || self.thread.as_ref().is_none_or(JoinHandle::is_finished);
        eventually("the load makes progress", || self.progress.rounds.load(SeqCst) >= wanted || has_ended());
    }

    pub fn finish(mut self) {
        self.await_round();
        self.progress.is_stopped.store(true, SeqCst);
        self.thread.take().unwrap().join().expect("the client has noticed");
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.progress.is_stopped.store(true, SeqCst);
    }
}
