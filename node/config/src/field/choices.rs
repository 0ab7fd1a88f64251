//! The settings whose value is one of a few names.

use std::fmt;

use super::{Field, utf8};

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

choices! {
    /// Where a replica keeps a snapshot while it arrives.
    DisklessLoad {
        #[default] Disabled = "disabled", OnEmptyDb = "on-empty-db", SwapDb = "swapdb",
        FlushBeforeLoad = "flush-before-load", FlushDb = "flushdb"
    }
}

choices! {
    /// What a cluster node does while its `nodes.conf` cannot be written.
    SaveBehavior { #[default] Sync = "sync", BestEffort = "best-effort" }
}
