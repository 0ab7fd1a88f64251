//! Counters that a client program increments while something happens to its servers.

use std::time::{Duration, Instant};

use slotwise_tests::{ClientProgram, PATIENCE};

pub const COUNTERS: usize = 48;

pub struct Counting {
    program: ClientProgram,
    values: [u64; COUNTERS],
}

impl Counting {
    pub fn start(program: ClientProgram) -> Self {
        let mut counting = Self { program, values: [0; COUNTERS] };
        counting.round();
        counting
    }

    /// Increments each counter once. It must get exactly the next number.
    pub fn round(&mut self) {
        for (number, value) in self.values.iter_mut().enumerate() {
            *value += 1;
            assert_eq!(self.program.ask(&format!("counter:{number}")), Ok(*value), "for counter {number}");
        }
    }

    /// Counts throughout a change that the application must not notice.
    pub fn through(&mut self, change: impl FnOnce() + Send) {
        std::thread::scope(|scope| {
            let changing = scope.spawn(change);
            while !changing.is_finished() {
                self.round();
            }
        });
        self.round();
    }

    /// After a crash, errors are allowed until every counter has gone on from where it was.
    pub fn recover(&mut self) {
        let deadline = Instant::now() + PATIENCE;
        for (number, value) in self.values.iter_mut().enumerate() {
            let next = loop {
                match self.program.ask(&format!("counter:{number}")) {
                    Ok(next) => break next,
                    Err(error) => assert!(Instant::now() < deadline, "it has not recovered: {error}"),
                }
                std::thread::sleep(Duration::from_millis(50));
            };
            assert!(std::mem::replace(value, next) < next, "counter {number} went back to {next}");
        }
        self.round();
    }
}
