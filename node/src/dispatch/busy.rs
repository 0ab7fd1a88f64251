//! A script that has outrun `busy-reply-threshold`. It keeps every slot lock, so other commands are refused, not queued.

use std::sync::atomic::{AtomicU8, Ordering::SeqCst};

use super::Error;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum BusyWith {
    Script = 1,
    Function,
}

#[derive(Default)]
pub struct Busy(AtomicU8);

impl Busy {
    /// While it is set, the script's thread must keep calling [`serve_others`](crate::net::serve_others).
    pub fn set(&self, with: Option<BusyWith>) {
        self.0.store(with.map_or(0, |with| with as u8), SeqCst);
    }

    #[inline]
    pub fn is_set(&self) -> bool {
        self.0.load(SeqCst) != 0
    }

    pub fn error(&self) -> Error {
        let command = if self.0.load(SeqCst) == BusyWith::Function as u8 { "FUNCTION" } else { "SCRIPT" };
        let advice = format_args!("You can only call {command} KILL or SHUTDOWN NOSAVE.");
        Error::with_code("BUSY", format_args!("Redis is busy running a script. {advice}"))
    }
}
