//! What a Sentinel reads from a server's `INFO`.

use std::collections::BTreeMap;

use crate::Address;
use crate::limits::MAX_SERVERS_IN_GROUP;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Report {
    pub run_id: String,
    /// `None` on a primary.
    pub upstream: Option<Upstream>,
    pub replicas: Vec<Address>,
    pub offset: u64,
    /// A primary tells none.
    pub priority: Option<u32>,
    pub is_announced: bool,
    /// It has the `FAILOVER` command.
    pub can_hand_over: bool,
    pub is_handing_over: bool,
}

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Upstream {
    /// `None` if it is not one that a Sentinel could use.
    pub address: Option<Address>,
    pub is_up: bool,
    /// How long the link has been down: 0 while it is up, `None` if it never was.
    pub down_ms: Option<u64>,
}

impl Report {
    pub fn parse(text: &str) -> Option<Self> {
        let lines = || text.lines().filter_map(|line| line.split_once(':'));
        let fields: BTreeMap<&str, &str> = lines().collect();
        let field = |name: &str| fields.get(name).copied().unwrap_or_default();
        let number = |name: &str| field(name).parse::<u64>().ok();
        let is_up = field("master_link_status") == "up";
        let down_seconds = if is_up { Some(0) } else { number("master_link_down_since_seconds") };
        let upstream = match field("role") {
            "master" => None,
            "slave" => Some(Upstream {
                address: Address::parse(field("master_host").as_bytes(), field("master_port").as_bytes()),
                is_up,
                down_ms: down_seconds.map(|seconds| seconds.saturating_mul(1000)),
            }),
            _ => return None,
        };
        Some(Self {
            run_id: field("run_id").chars().take(40).collect(),
            upstream,
            replicas: lines().filter_map(listed_replica).take(MAX_SERVERS_IN_GROUP).collect(),
            offset: number("slave_repl_offset").or_else(|| number("master_repl_offset")).unwrap_or(0),
            priority: field("slave_priority").parse().ok(),
            is_announced: field("replica_announced") != "0",
            can_hand_over: !field("master_failover_state").is_empty(),
            is_handing_over: !matches!(field("master_failover_state"), "" | "no-failover"),
        })
    }

    pub fn is_primary(&self) -> bool {
        self.upstream.is_none()
    }

    pub fn is_linked(&self) -> bool {
        self.upstream.as_ref().is_some_and(|upstream| upstream.is_up)
    }

    pub fn followed(&self) -> Option<&Address> {
        self.upstream.as_ref()?.address.as_ref()
    }
}

/// From `slave0` and `ip=10.0.0.2,port=6379,state=online`.
fn listed_replica((name, value): (&str, &str)) -> Option<Address> {
    name.strip_prefix("slave")?.parse::<u32>().ok()?;
    let part = |prefix| value.split(',').find_map(|part| part.strip_prefix(prefix)).map(str::as_bytes);
    Address::parse(part("ip=")?, part("port=")?)
}
