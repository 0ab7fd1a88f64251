//! The protocol's periods, which `SENTINEL DEBUG` shows and changes.

macro_rules! timing {
    ($(#[doc = $about:literal] $field:ident = $name:literal, $default:literal;)*) => {
        #[derive(Debug, Clone, Copy)]
        pub struct Timing {
            $(#[doc = $about] pub $field: u64,)*
        }

        impl Default for Timing {
            fn default() -> Self {
                Self { $($field: $default,)* }
            }
        }

        impl Timing {
            pub fn values(&self) -> Vec<(&'static str, u64)> {
                vec![$(($name, self.$field),)*]
            }

            pub(crate) fn named(&mut self, name: &[u8]) -> Option<&mut u64> {
                let mut all = [$(($name, &mut self.$field),)*].into_iter();
                all.find(|(known, _)| known.as_bytes().eq_ignore_ascii_case(name)).map(|(_, value)| value)
            }
        }
    };
}

timing! {
    /// Between two `INFO` to a server while all is well.
    info_period_ms = "INFO-PERIOD", 10_000;
    /// Between two `PING`.
    ping_period_ms = "PING-PERIOD", 1000;
    /// Between two questions to a peer about a primary that seems down.
    ask_period_ms = "ASK-PERIOD", 1000;
    /// Between two hellos.
    publish_period_ms = "PUBLISH-PERIOD", 2000;
    /// The `down-after-milliseconds` of a new group.
    default_down_after_ms = "DEFAULT-DOWN-AFTER", 30_000;
    /// The `failover-timeout` of a new group.
    default_failover_timeout_ms = "DEFAULT-FAILOVER-TIMEOUT", 180_000;
    /// A gap between ticks that makes this Sentinel distrust its timers.
    tilt_trigger_ms = "TILT-TRIGGER", 2000;
    /// How long it then only watches.
    tilt_period_ms = "TILT-PERIOD", 30_000;
    /// How long a leader waits for a replica to turn to the new primary.
    repoint_timeout_ms = "SLAVE-RECONF-TIMEOUT", 10_000;
    /// A silent link is replaced only once it is this old.
    min_link_age_ms = "MIN-LINK-RECONNECT-PERIOD", 15_000;
    /// How long a candidate waits for votes.
    election_timeout_ms = "ELECTION-TIMEOUT", 10_000;
    /// A script is killed after this.
    script_timeout_ms = "SCRIPT-MAX-RUNTIME", 60_000;
    /// Before a script's second try. Each further wait is twice as long.
    script_retry_ms = "SCRIPT-RETRY-DELAY", 30_000;
}
