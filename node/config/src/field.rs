//! The types of the settings' fields, to and from canonical text.

use std::fmt;
use std::path::PathBuf;

use crate::kind::{is_made_of, size};

const MAX_BIND_ADDRESSES: usize = 16;

pub(crate) trait Field {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str>;
    fn text(&self) -> Vec<u8>;
}

fn utf8(value: &[u8]) -> Result<&str, &'static str> {
    std::str::from_utf8(value).map_err(|_| "argument must be UTF-8 text")
}

fn words(value: &[u8]) -> Result<Vec<&str>, &'static str> {
    Ok(utf8(value)?.split_ascii_whitespace().collect())
}

macro_rules! parsed_fields {
    ($($type:ty),*) => {$(
        impl Field for $type {
            fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
                *self = utf8(value)?.parse().map_err(|_| "argument is out of range")?;
                Ok(())
            }

            fn text(&self) -> Vec<u8> {
                self.to_string().into_bytes()
            }
        }
    )*};
}

parsed_fields!(u16, u32, u64, i64, String);

macro_rules! choices {
    ($(#[$doc:meta])* $type:ident { $($(#[$mark:meta])* $variant:ident = $name:literal),* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
        pub enum $type { $($(#[$mark])* $variant),* }

        impl $type {
            pub(crate) const NAMES: &'static [&'static str] = &[$($name),*];
        }

        impl fmt::Display for $type {
            fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
                formatter.write_str(match self { $(Self::$variant => $name),* })
            }
        }

        impl Field for $type {
            fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
                *self = match utf8(value)? {
                    $($name => Self::$variant,)*
                    _ => return Err("argument is not one of the choices"),
                };
                Ok(())
            }

            fn text(&self) -> Vec<u8> {
                self.to_string().into_bytes()
            }
        }
    };
}

choices! {
    /// The form of a line in the log.
    LogFormat { #[default] Text = "legacy", Logfmt = "logfmt", Json = "json" }
}

choices! {
    /// The least important kind of message that is logged.
    LogLevel { Debug = "debug", Verbose = "verbose", #[default] Notice = "notice", Warning = "warning", Nothing = "nothing" }
}

choices! {
    /// Which keys make room once `maxmemory` is reached.
    EvictionPolicy {
        VolatileLru = "volatile-lru", VolatileLfu = "volatile-lfu", VolatileRandom = "volatile-random",
        VolatileTtl = "volatile-ttl", AllKeysLru = "allkeys-lru", AllKeysLfu = "allkeys-lfu",
        AllKeysRandom = "allkeys-random", #[default] NoEviction = "noeviction"
    }
}

choices! {
    /// Which clients may use a risky feature.
    Access { #[default] No = "no", Yes = "yes", Local = "local" }
}

choices! {
    /// How redirections name a node.
    EndpointType { #[default] Ip = "ip", Hostname = "hostname", UnknownEndpoint = "unknown-endpoint" }
}

choices! {
    /// Whether a TLS client must show a certificate.
    ClientCertificates { #[default] Required = "yes", Ignored = "no", Optional = "optional" }
}

choices! {
    /// Which field of a client's certificate names its user.
    CertificateUser { #[default] Off = "off", CommonName = "cn", Uri = "uri" }
}

choices! {
    /// Which channels a new user starts with.
    ChannelDefault { All = "allchannels", #[default] Nothing = "resetchannels" }
}

choices! {
    /// What has started the node, and waits to hear that it is ready.
    Supervisor { #[default] No = "no", Auto = "auto", Upstart = "upstart", Systemd = "systemd" }
}

choices! {
    /// Where the system log files the node's messages.
    SyslogFacility {
        User = "user", #[default] Local0 = "local0", Local1 = "local1", Local2 = "local2", Local3 = "local3",
        Local4 = "local4", Local5 = "local5", Local6 = "local6", Local7 = "local7"
    }
}

choices! {
    /// When the append-only file is synced.
    SyncPolicy { #[default] EverySecond = "everysec", Always = "always", No = "no" }
}

choices! {
    /// When a failing command from the primary or the append-only file ends the process.
    PropagationErrors { #[default] Ignore = "ignore", Panic = "panic", PanicOnReplicas = "panic-on-replicas" }
}

choices! {
    /// What a cluster's primary waits for before it replies.
    Durability { #[default] Async = "async", Sync = "sync" }
}

impl Field for bool {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = value == b"yes";
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        Vec::from(if *self { "yes" } else { "no" })
    }
}

impl Field for Vec<u8> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = value.to_vec();
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.clone()
    }
}

impl Field for PathBuf {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        if value.is_empty() {
            return Err("argument can't be empty");
        }
        *self = PathBuf::from(utf8(value)?);
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_os_str().as_encoded_bytes().to_vec()
    }
}

impl Field for Option<PathBuf> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = if value.is_empty() { None } else { Some(PathBuf::from(utf8(value)?)) };
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_ref().map(Field::text).unwrap_or_default()
    }
}

/// The addresses to listen on.
impl Field for Vec<String> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let addresses = words(value)?;
        if addresses.len() > MAX_BIND_ADDRESSES {
            return Err("Too many bind addresses specified.");
        }
        *self = addresses.into_iter().map(str::to_owned).collect();
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.join(" ").into_bytes()
    }
}

/// Percentiles.
impl Field for Vec<f64> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let numbers: Option<Self> = words(value)?.iter().map(|word| word.parse().ok()).collect();
        *self = numbers.ok_or("Invalid latency-tracking-info-percentiles parameters")?;
        let is_valid = self.iter().all(|percentile| (0.0..=100.0).contains(percentile));
        is_valid.then_some(()).ok_or("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
    }

    fn text(&self) -> Vec<u8> {
        self.iter().map(f64::to_string).collect::<Vec<_>>().text()
    }
}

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

/// The primary to follow.
impl Field for Option<(String, u16)> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = match words(value)?[..] {
            [] => None,
            [_, _] if value.eq_ignore_ascii_case(b"no one") => None,
            [host, port] if is_made_of(host, "-._:%") => {
                Some((host.to_owned(), port.parse::<u16>().map_err(|_| "Invalid primary port")?))
            }
            _ => return Err("argument must be a host and a port, or 'no one'"),
        };
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_ref().map(|(host, port)| format!("{host} {port}")).unwrap_or_default().into_bytes()
    }
}

/// Take a snapshot once `seconds` have passed and at least `changes` writes were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Field for Vec<SaveRule> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let rules: Option<Self> = words(value)?.chunks(2).map(save_rule).collect();
        *self = rules.ok_or("Invalid save parameters")?;
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        let rules: Vec<String> = self.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes)).collect();
        rules.text()
    }
}

fn save_rule(pair: &[&str]) -> Option<SaveRule> {
    let number = |index: usize| u64::try_from(pair.get(index)?.parse::<i64>().ok()?).ok();
    Some(SaveRule { seconds: number(0).filter(|seconds| *seconds > 0)?, changes: number(1)? })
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
