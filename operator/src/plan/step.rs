use std::fmt;
use std::net::SocketAddr;

use crate::observation::{NodeId, Place};
use crate::settings::Settings;
use crate::slots::Slots;
use crate::terminal::counted;

/// One action. Each is safe to repeat, and to leave out.
#[derive(Clone, Debug, PartialEq)]
pub enum Step {
    /// Create a shard, add nodes to it, or change what its nodes start with. Running nodes are left alone.
    Provision {
        shard: u16,
        size: u16,
        settings: Settings,
    },
    /// Remove the nodes from ordinal `size` up, with their volumes. At zero, remove the shard.
    Shrink {
        shard: u16,
        size: u16,
    },
    Restart(Place),
    /// Give a running node as much of `spec.config` as it can take without a restart.
    Configure(Place),
    /// Have a running node take on the present credentials.
    Reload(Place),
    Tell(Place, Order),
}

/// A cluster command for one node.
#[derive(Clone, Debug, PartialEq)]
pub enum Order {
    Meet(SocketAddr),
    /// Take slots that have no owner. A node that has met no other yet starts at `epoch`.
    Claim {
        slots: Slots,
        epoch: Option<u64>,
    },
    Follow(NodeId),
    /// Delete the keys of a primary that has no slots, so that it can become a replica.
    Discard,
    /// Stop being a replica, and drop the copy.
    Detach,
    Forget(NodeId),
    /// Forget a primary whose slots have no copy left, so that they can be served again, empty.
    Abandon(NodeId),
    Promote(Promotion),
    Migrate {
        slots: Slots,
        target: NodeId,
    },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Promotion {
    /// The primary pauses until the replica has caught up. Nothing is lost.
    Switchover,
    /// The primary is gone; the others vote.
    Force,
    /// The primary is gone, and no vote can be won.
    Takeover,
    /// Under `Sync`, at the user's request: the shard goes on from this copy, whatever it lacks.
    AcceptLoss,
}

/// Completes "to ...".
impl fmt::Display for Step {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Provision { shard, size, .. } => {
                write!(out, "set up shard {shard} with {}", counted((*size).into(), "node"))
            }
            Self::Shrink { shard, size: 0 } => write!(out, "remove shard {shard}"),
            Self::Shrink { shard, size } => write!(out, "shrink shard {shard} to {}", counted((*size).into(), "node")),
            Self::Restart(place) => write!(out, "restart node {place}"),
            Self::Configure(place) => write!(out, "apply spec.config to node {place}"),
            Self::Reload(place) => write!(out, "reload the credentials of node {place}"),
            Self::Tell(place, order) => match order {
                Order::Meet(address) => write!(out, "introduce node {place} to {address}"),
                Order::Claim { slots, .. } => write!(out, "assign {} slots to node {place}", slots.len()),
                Order::Follow(id) => write!(out, "make node {place} a replica of {id:.8}"),
                Order::Discard => write!(out, "delete the old keys of node {place}, which others serve"),
                Order::Detach => write!(out, "make node {place} an empty primary"),
                Order::Forget(id) => write!(out, "make node {place} forget {id:.8}"),
                Order::Abandon(id) => write!(out, "give up the data of {id:.8}, of which no copy is left"),
                Order::Promote(Promotion::Switchover) => write!(out, "switch shard {} over to {place}", place.shard),
                Order::Promote(Promotion::AcceptLoss) => {
                    write!(out, "go on from the copy of node {place}, which may lack acknowledged writes")
                }
                Order::Promote(_) => write!(out, "promote node {place}, whose primary is gone"),
                Order::Migrate { slots, target } => {
                    write!(out, "move {} slots from node {place} to {target:.8}", slots.len())
                }
            },
        }
    }
}
