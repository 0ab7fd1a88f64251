//! Limits on the memory that clients take.

use super::{Field, words};
use crate::kind::size;

/// An amount of memory, which may be given as a part of `maxmemory`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Share {
    amount: u64,
    is_percentage: bool,
}

impl Share {
    pub fn bytes(self, maxmemory: u64) -> u64 {
        if self.is_percentage { (maxmemory as f64 * self.amount as f64 / 100.0) as u64 } else { self.amount }
    }
}

impl Field for Share {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        self.is_percentage = value.ends_with(b"%");
        self.amount.assign(value.strip_suffix(b"%").unwrap_or(value))
    }

    fn text(&self) -> Vec<u8> {
        format!("{}{}", self.amount, if self.is_percentage { "%" } else { "" }).into_bytes()
    }
}

/// How much unsent output a connection may hold: never `hard_bytes`, and `soft_bytes` for `soft_seconds`. 0 is no limit.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimit {
    pub hard_bytes: u64,
    pub soft_bytes: u64,
    pub soft_seconds: u64,
}

/// The output limit of each class of client.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct OutputLimits {
    pub normal: OutputLimit,
    pub replica: OutputLimit,
    pub pubsub: OutputLimit,
}

/// Classes that the value does not name keep their limits.
impl Field for OutputLimits {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        const WRONG_COUNT: &str = "Wrong number of arguments in buffer limit configuration.";
        if value.is_empty() {
            return Err(WRONG_COUNT);
        }
        for group in words(value)?.chunks(4) {
            let &[class, hard, soft, seconds] = group else { return Err(WRONG_COUNT) };
            let limit = match class.to_ascii_lowercase().as_str() {
                "normal" => &mut self.normal,
                "replica" | "slave" => &mut self.replica,
                "pubsub" => &mut self.pubsub,
                _ => return Err("Invalid client class specified in buffer limit configuration."),
            };
            let (Some(hard_bytes), Some(soft_bytes), Ok(seconds)) = (size(hard), size(soft), seconds.parse::<u32>())
            else {
                return Err("Error in hard, soft or soft_seconds setting in buffer limit configuration.");
            };
            *limit = OutputLimit { hard_bytes, soft_bytes, soft_seconds: u64::from(seconds) };
        }
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        [("normal", self.normal), ("slave", self.replica), ("pubsub", self.pubsub)]
            .map(|(class, limit)| format!("{class} {} {} {}", limit.hard_bytes, limit.soft_bytes, limit.soft_seconds))
            .join(" ")
            .into_bytes()
    }
}
