//! What a node says of itself: `INFO`, metrics and readiness.

mod clients;
mod info;
mod memory;
mod metrics;
mod persistence;
mod replication;
mod stats;

pub use info::info;
pub use memory::MemoryUse;
pub use metrics::metrics;

use crate::cluster::Route;
use crate::node::Node;

/// Whether this node is a whole copy of its shard, and if not why. It never depends on other shards.
pub fn readiness(node: &Node) -> Result<(), &'static str> {
    let owns_slots = |cluster: &crate::cluster::Cluster| {
        (0..slotwise_resp::SLOT_COUNT as u16)
            .any(|slot| matches!(cluster.route(slot), Route::Served | Route::Migrating))
    };
    if node.persistence.is_loading() {
        Err("loading")
    } else if node.shutdown.is_in_progress() {
        Err("shutting down")
    } else if node.replication.is_replica() {
        (node.replication.is_link_up() && !node.durability.is_behind())
            .then_some(())
            .ok_or("not in sync with the primary")
    } else if node.is_recovering() {
        Err("restarted, and waiting to hear whether a replica is ahead")
    } else {
        node.cluster.as_ref().is_none_or(owns_slots).then_some(()).ok_or("serving no slots")
    }
}
