//! The node's settings, as the engine takes them.

use slotwise_cluster::Address;
use slotwise_config::{Durability, Settings};

use super::Ports;

/// Refuses settings under which the nodes could not reach each other.
pub(super) fn ports(settings: &Settings) -> Result<Ports, String> {
    for (name, is_tls) in [("tls-cluster", settings.tls_cluster), ("tls-replication", settings.tls_replication)] {
        match (is_tls, client_port(settings, is_tls)) {
            (true, 0) => return Err(format!("in cluster mode, {name} needs a tls-port")),
            (false, 0) => return Err(format!("cluster mode needs a port, or a tls-port and {name}")),
            _ => {}
        }
    }
    Ok(Ports { is_bus_tls: settings.tls_cluster, is_replication_tls: settings.tls_replication })
}

fn client_port(settings: &Settings, is_tls: bool) -> u16 {
    if is_tls { settings.tls_port } else { settings.port }
}

pub(super) fn bus_port(settings: &Settings) -> Result<u16, String> {
    match (settings.cluster_port, client_port(settings, settings.tls_cluster)) {
        (0, port) => port.checked_add(Address::BUS_PORT_OFFSET).ok_or_else(|| {
            format!(
                "port {port} leaves no room for the cluster bus, 10000 above it: use a lower one, or set cluster-port"
            )
        }),
        (port, _) => Ok(port),
    }
}

pub(super) fn for_engine(settings: &Settings) -> slotwise_cluster::Settings {
    let announced = |announced: u16, actual: u16| if announced == 0 { actual } else { announced };
    let plain = announced(settings.cluster_announce_port, settings.port);
    let tls = announced(settings.cluster_announce_tls_port, settings.tls_port);
    let (port, second_port) = if settings.tls_cluster { (tls, plain) } else { (plain, tls) };
    let host = &settings.cluster_announce_ip;
    let announced_ip = host.parse().ok();
    slotwise_cluster::Settings {
        node_timeout_ms: settings.cluster_node_timeout,
        announced_ip,
        announced_name: (announced_ip.is_none() && !host.is_empty()).then(|| host.clone()),
        port,
        second_port,
        bus_port: announced(settings.cluster_announce_bus_port, bus_port(settings).unwrap_or(0)),
        hostname: settings.cluster_announce_hostname.clone(),
        zone: settings.availability_zone.clone(),
        requires_full_coverage: settings.cluster_require_full_coverage,
        allows_reads_when_down: settings.cluster_allow_reads_when_down,
        allows_replica_migration: settings.cluster_allow_replica_migration,
        migration_barrier: settings.cluster_migration_barrier as usize,
        never_fails_over: settings.cluster_replica_no_failover,
        replica_validity_factor: settings.cluster_replica_validity_factor.into(),
        manual_failover_timeout_ms: settings.cluster_manual_failover_timeout.into(),
        ban_ms: settings.cluster_blacklist_ttl.saturating_mul(1000),
        is_sync: settings.durability == Durability::Sync,
        has_journal: settings.appendonly,
    }
}
