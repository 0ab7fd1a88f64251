//! What an entry's 24 access bits mean: when it was last used, or how often it is.

const SECONDS_MASK: u32 = (1 << 24) - 1;

/// New keys start above the coldest, so that they get a chance to be used.
const NEW_KEY_FREQUENCY: u8 = 5;

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum AccessClock {
    /// Seconds, wrapping after 194 days.
    #[default]
    Recency,
    /// A logarithmic counter in 8 bits, and in 16 the minute when it last decayed.
    Frequency { log_factor: u32, decay_minutes: u32 },
}

impl AccessClock {
    #[inline]
    pub(super) fn created(self, now_ms: i64) -> u32 {
        match self {
            Self::Recency => Self::from_idle_seconds(0, now_ms),
            Self::Frequency { .. } => Self::from_frequency(NEW_KEY_FREQUENCY, now_ms),
        }
    }

    #[inline]
    pub(super) fn touched(self, access: u32, now_ms: i64) -> u32 {
        let Self::Frequency { log_factor, .. } = self else { return Self::from_idle_seconds(0, now_ms) };
        let frequency = self.frequency(access, now_ms);
        let odds = u64::from(frequency.saturating_sub(NEW_KEY_FREQUENCY)) * u64::from(log_factor);
        Self::from_frequency(frequency.saturating_add((fastrand::u64(..=odds) == 0).into()), now_ms)
    }

    /// The bits for a key that arrives with its history, if that includes what this clock measures.
    pub fn restored(self, idle_seconds: Option<u64>, frequency: Option<u8>, now_ms: i64) -> Option<u32> {
        match self {
            Self::Recency => idle_seconds.map(|idle_seconds| Self::from_idle_seconds(idle_seconds, now_ms)),
            Self::Frequency { .. } => frequency.map(|frequency| Self::from_frequency(frequency, now_ms)),
        }
    }

    #[inline]
    fn from_idle_seconds(idle_seconds: u64, now_ms: i64) -> u32 {
        ((now_ms / 1000) as u32).wrapping_sub(idle_seconds.min((SECONDS_MASK - 1).into()) as u32) & SECONDS_MASK
    }

    fn from_frequency(frequency: u8, now_ms: i64) -> u32 {
        u32::from(minute(now_ms)) << 8 | u32::from(frequency)
    }

    pub fn idle_seconds(access: u32, now_ms: i64) -> u32 {
        // Another thread's clock may already have reached the next second.
        ((now_ms / 1000 + 1) as u32).wrapping_sub(access).wrapping_shl(8).wrapping_shr(8).saturating_sub(1)
    }

    pub fn frequency(self, access: u32, now_ms: i64) -> u8 {
        let Self::Frequency { decay_minutes: decay_minutes @ 1.., .. } = self else { return access as u8 };
        let idle_minutes = minute(now_ms).wrapping_add(1).wrapping_sub((access >> 8) as u16).saturating_sub(1);
        (access & 0xff).saturating_sub(u32::from(idle_minutes) / decay_minutes) as u8
    }
}

fn minute(now_ms: i64) -> u16 {
    (now_ms / 60_000) as u16
}
