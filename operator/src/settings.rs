//! A node's configuration file. It doubles as the record of which settings the node has been given.

use std::collections::BTreeMap;
use std::fmt;

use crate::api::RedisClusterSpec;

pub type Settings = BTreeMap<String, String>;

/// It follows `spec.durability`, and travels with `spec.config` so that it changes on all nodes at once.
pub const DURABILITY: &str = "durability";

/// Settings that `spec.config` may not name: the operator depends on them, or they would hold a secret.
pub const OWNED: &[&str] = &[
    "aclfile",
    "admin-port",
    "appenddirname",
    "appendfilename",
    "bind",
    "cluster-allow-replica-migration",
    "cluster-config-file",
    "cluster-enabled",
    "cluster-port",
    "daemonize",
    "dbfilename",
    "dir",
    DURABILITY,
    "include",
    "loadmodule",
    "logfile",
    "masteruser",
    "pidfile",
    "port",
    "primaryuser",
    "protected-mode",
    "proxy-cross-slot",
    "proxy-port",
    "rename-command",
    "replicaof",
    "slaveof",
    "user",
];
pub const OWNED_PREFIXES: &[&str] = &[
    "cluster-announce-",
    "cluster-secret",
    "masterauth",
    "primaryauth",
    "replica-announce-",
    "requirepass",
    "slave-announce-",
    "tls-",
];

/// The rest of a memory limit is for buffers, snapshots and fragmentation.
const DATA_SHARE_OF_MEMORY: f64 = 0.75;
const MAX_DERIVED_THREADS: u32 = 8;
const DIVIDER: &str = "# From spec.config\n";

pub fn is_owned(name: &str) -> bool {
    OWNED.contains(&name) || OWNED_PREFIXES.iter().any(|prefix| name.starts_with(prefix))
}

#[derive(Clone, Debug, Default, PartialEq)]
pub struct ConfigFile {
    /// The operator's choices. They change only with a restart, since they must match the node's resources.
    pub base: Settings,
    /// `spec.config`, which comes last and so wins.
    pub custom: Settings,
}

impl ConfigFile {
    pub fn new(spec: &RedisClusterSpec, custom: Settings) -> Self {
        let mut base = Settings::new();
        let mut set = |name: &str, value: &str| base.insert(name.to_owned(), value.to_owned());
        set("cluster-enabled", "yes");
        set("cluster-allow-replica-migration", "no");
        set("cluster-node-timeout", "5000");
        set("cluster-require-full-coverage", "no");
        if spec.storage.is_some() {
            set("appendonly", "yes");
        } else {
            set("save", "");
        }
        if spec.cross_slot {
            set("proxy-cross-slot", "yes");
        }
        if let Some(tls) = &spec.tls {
            set("tls-cluster", "yes");
            set("tls-replication", "yes");
            set("tls-auth-clients", if tls.require_client_certificates { "yes" } else { "no" });
        }
        let resources = spec.resources.clone().unwrap_or_default();
        if let Some(bytes) = resources.memory_limit_bytes() {
            set("maxmemory", &((bytes * DATA_SHARE_OF_MEMORY) as u64).to_string());
        }
        if let Some(cores) = resources.cores() {
            set("io-threads", &(cores as u32).clamp(1, MAX_DERIVED_THREADS).to_string());
        }
        Self { base, custom }
    }

    /// Reads back what `Display` wrote.
    pub fn parse(text: &str) -> Self {
        let setting = |line: &str| {
            let (name, value) = line.split_once(' ')?;
            Some((name.to_owned(), serde_json::from_str(value).ok()?))
        };
        let (base, custom) = text.split_once(DIVIDER).unwrap_or((text, ""));
        Self { base: base.lines().filter_map(setting).collect(), custom: custom.lines().filter_map(setting).collect() }
    }
}

impl fmt::Display for ConfigFile {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        // JSON and redis.conf escape quotes, backslashes and line ends alike.
        let lines = |settings: &Settings| -> String {
            settings.iter().map(|(name, value)| format!("{name} {}\n", serde_json::json!(value))).collect()
        };
        write!(out, "{}{DIVIDER}{}", lines(&self.base), lines(&self.custom))
    }
}

/// A short fingerprint (FNV-1a). It is stored on pods, so it must be the same in every build.
pub fn digest(value: &impl serde::Serialize) -> String {
    let mut value = serde_json::json!(value);
    value.sort_all_objects();
    let mix = |hash: u64, byte| (hash ^ u64::from(byte)).wrapping_mul(0x100_0000_01b3);
    format!("{:016x}", value.to_string().bytes().fold(0xcbf2_9ce4_8422_2325, mix))
}

#[cfg(test)]
mod tests {
    use serde_json::json;

    use super::*;

    #[test]
    fn memory_and_threads_follow_from_resources() {
        let spec = json!({"resources": {"limits": {"memory": "1Gi"}, "requests": {"cpu": "2500m"}}});
        let base = ConfigFile::new(&serde_json::from_value(spec).unwrap(), Settings::new()).base;
        assert_eq!((&*base["maxmemory"], &*base["io-threads"], &*base["save"]), ("805306368", "2", ""));
    }

    #[test]
    fn a_value_stays_one_quoted_value() {
        let custom = Settings::from([("a".into(), "x\" \\ é\nport 1 # From spec.config\n".into())]);
        let file = ConfigFile::new(&RedisClusterSpec::default(), custom);
        assert_eq!(file.to_string().lines().last(), Some(r#"a "x\" \\ é\nport 1 # From spec.config\n""#));
        assert_eq!(ConfigFile::parse(&file.to_string()), file);
    }

    #[test]
    fn digests_never_change() {
        assert_eq!(digest(&1), "af63ac4c86019afc");
    }
}
