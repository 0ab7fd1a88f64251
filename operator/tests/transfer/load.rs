//! A client that keeps writing, with commands that must not be lost, repeated or reordered.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::SeqCst};
use std::thread::JoinHandle;

use redis::ConnectionLike;
use slotwise_tests::eventually;

use crate::data::FAR_MS;

const KEYS_OF_A_KIND: u64 = 60;

pub struct Load {
    shared: Arc<Shared>,
    thread: Option<JoinHandle<()>>,
}

#[derive(Default)]
struct Shared {
    acknowledged: AtomicU64,
    is_stopped: AtomicBool,
}

impl Load {
    pub fn start(connection: impl ConnectionLike + Send + 'static) -> Self {
        Self::with(connection, &[])
    }

    /// Half of its commands are of these, in which `%` is the number of a key and `#` any number.
    pub fn with(mut connection: impl ConnectionLike + Send + 'static, others: &'static [&str]) -> Self {
        let shared = Arc::new(Shared::default());
        let theirs = Arc::clone(&shared);
        let write = move || {
            let mut random = fastrand::Rng::with_seed(1);
            while !theirs.is_stopped.load(SeqCst) {
                let (key, value) = (random.u64(..KEYS_OF_A_KIND), random.u64(..1000));
                let line = match random.u8(..8) {
                    _ if !others.is_empty() && random.bool() => {
                        let line = others[random.usize(..others.len())];
                        line.replace('%', &(key % 6).to_string()).replace('#', &(value % 30).to_string())
                    }
                    0 | 1 => format!("INCRBY counter:{key} {value}"),
                    2 => format!("RPUSH queue:{key} {value}"),
                    3 => format!("LPOP queue:{key}"),
                    4 => format!("HINCRBY cart:{key} item:{} 1", value % 5),
                    5 => format!("APPEND note:{key} {value}"),
                    6 => format!("PEXPIREAT note:{key} {}", FAR_MS + value),
                    _ => format!("DEL note:{key}"),
                };
                let (name, arguments) = line.split_once(' ').unwrap();
                let outcome = redis::cmd(name).arg(arguments.split(' ').collect::<Vec<_>>()).exec(&mut connection);
                theirs.acknowledged.fetch_add(outcome.is_ok().into(), SeqCst);
                // It is here to overlap with the transfer, not to take its processor.
                std::thread::sleep(std::time::Duration::from_micros(200));
            }
        };
        let load = Self { shared, thread: Some(std::thread::spawn(write)) };
        load.await_more();
        load
    }

    pub fn await_more(&self) {
        let wanted = self.shared.acknowledged.load(SeqCst) + 1000;
        eventually("more writes are acknowledged", || self.shared.acknowledged.load(SeqCst) >= wanted);
    }

    pub fn finish(self) {
        self.await_more();
    }
}

impl Drop for Load {
    fn drop(&mut self) {
        self.shared.is_stopped.store(true, SeqCst);
        let _ = self.thread.take().map(JoinHandle::join);
    }
}
