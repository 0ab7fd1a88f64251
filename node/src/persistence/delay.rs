//! `rdb-key-save-delay` and `key-load-delay`, which let a test catch a save or a load half way.

use std::time::Duration;

/// A long rest is taken in steps, so that the work can be cancelled meanwhile.
const STEP: Duration = Duration::from_millis(20);

/// A shorter sleep would take far longer than it was meant to.
const LEAST: Duration = Duration::from_millis(1);

pub struct KeyDelay {
    per_key: Duration,
    owed: Duration,
}

impl KeyDelay {
    /// Microseconds for each key. `-n` is one microsecond for each `n` keys.
    pub fn new(setting: i64) -> Self {
        let per_key = match setting.unsigned_abs() {
            keys if setting < 0 => Duration::from_nanos(1000 / keys),
            microseconds => Duration::from_micros(microseconds),
        };
        Self { per_key, owed: Duration::ZERO }
    }

    #[inline]
    pub fn count_key(&mut self) {
        self.owed = self.owed.saturating_add(self.per_key);
    }

    /// Sleeps for the keys counted so far, so call it under no lock. An error of `go_on` ends the rest.
    #[inline]
    pub fn rest<E>(&mut self, mut go_on: impl FnMut() -> Result<(), E>) -> Result<(), E> {
        while self.owed >= LEAST {
            go_on()?;
            let step = self.owed.min(STEP);
            std::thread::sleep(step);
            self.owed -= step;
        }
        Ok(())
    }
}
