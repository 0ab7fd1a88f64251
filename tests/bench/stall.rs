//! The longest that a client has to wait while something else is going on.

use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use slotwise_tests::{Client, Server};

pub fn milliseconds(work: impl FnOnce()) -> f64 {
    let started = Instant::now();
    work();
    started.elapsed().as_secs_f64() * 1000.0
}

/// Sends each server a `command` every millisecond during `work`, and returns the longest wait in milliseconds.
pub fn longest_wait(servers: &[Server], command: impl Fn() -> String + Sync, work: impl FnOnce()) -> f64 {
    let probe = |mut client: Client, running: Weak<()>| {
        let mut longest = 0.0;
        while running.strong_count() > 0 {
            let line = command();
            longest = milliseconds(|| drop(client.value(line.split(' ').collect::<Vec<_>>()).unwrap())).max(longest);
            std::thread::sleep(Duration::from_millis(1));
        }
        longest
    };
    std::thread::scope(|scope| {
        // A panic in `work` drops it too.
        let running = Arc::new(());
        let ends = servers.iter().map(|server| (server.connect(), Arc::downgrade(&running)));
        let probes: Vec<_> = ends.map(|(client, running)| scope.spawn(move || probe(client, running))).collect();
        work();
        drop(running);
        probes.into_iter().map(|probe| probe.join().unwrap()).fold(0.0, f64::max)
    })
}

/// As [`longest_wait`], with any of `count` numbers in place of the command's `__rand_int__`.
pub fn longest_wait_for(server: &Server, command: &str, count: u64, work: impl FnOnce()) -> f64 {
    longest_wait(std::slice::from_ref(server), || crate::load::numbered(command, fastrand::u64(..count)), work)
}
