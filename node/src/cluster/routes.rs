//! What the request path knows of the cluster, readable without a lock.

use std::sync::atomic::{AtomicBool, AtomicU8, Ordering::SeqCst};

use slotwise_cluster::{Health, SLOT_COUNT, Topology};

/// What this node is to a slot.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Route {
    Unassigned,
    /// Another shard's.
    Elsewhere,
    /// Our primary's.
    Replicated,
    /// Another shard's, and arriving key by key.
    Importing,
    /// Ours, and leaving key by key.
    Migrating,
    Served,
}

/// Both in the order of declaration.
const ROUTES: [Route; 6] =
    [Route::Unassigned, Route::Elsewhere, Route::Replicated, Route::Importing, Route::Migrating, Route::Served];
const HEALTHS: [Health; 4] = [Health::Ok, Health::ReadsOnly, Health::Down, Health::Recovering];

pub(super) struct Routes {
    slots: Box<[AtomicU8]>,
    /// Whether this shard is moving a slot key by key. The route tells that only on its primary.
    open: Box<[AtomicBool]>,
    health: AtomicU8,
    is_one_shard: AtomicBool,
}

impl Routes {
    pub fn new() -> Self {
        let slots = (0..SLOT_COUNT).map(|_| AtomicU8::new(Route::Unassigned as u8)).collect();
        let open = (0..SLOT_COUNT).map(|_| AtomicBool::new(false)).collect();
        Self { slots, open, health: AtomicU8::new(Health::Down as u8), is_one_shard: AtomicBool::new(false) }
    }

    #[inline]
    pub fn route(&self, slot: u16) -> Route {
        ROUTES[usize::from(self.slots[usize::from(slot)].load(SeqCst))]
    }

    #[inline]
    pub fn is_open(&self, slot: u16) -> bool {
        self.open[usize::from(slot)].load(SeqCst)
    }

    #[inline]
    pub fn health(&self) -> Health {
        HEALTHS[usize::from(self.health.load(SeqCst))]
    }

    pub fn is_one_shard(&self) -> bool {
        self.is_one_shard.load(SeqCst)
    }

    /// Says whether that is a change.
    pub fn set_health(&self, health: Health) -> bool {
        // Every request reads this cache line, so it is not written in vain.
        self.health() != health && self.health.swap(health as u8, SeqCst) != health as u8
    }

    /// Says whether any route has changed.
    pub fn update(&self, topology: &Topology) -> bool {
        let mut routes = [Route::Unassigned; SLOT_COUNT as usize];
        for member in topology.members() {
            let route = match member.id {
                id if id == topology.myself.id => Route::Served,
                id if Some(id) == topology.myself.primary() => Route::Replicated,
                _ => Route::Elsewhere,
            };
            member.slots.ranges().for_each(|range| routes[(*range.start()).into()..=(*range.end()).into()].fill(route));
        }
        let is_primary = topology.myself.is_primary();
        let mut open = [false; SLOT_COUNT as usize];
        let moves = [
            (&topology.migrating, if is_primary { Route::Served } else { Route::Replicated }, Route::Migrating),
            (&topology.importing, Route::Elsewhere, Route::Importing),
        ];
        for (slots, settled, moving) in moves {
            for slot in slots.keys().map(|slot| usize::from(*slot)) {
                if routes[slot] == settled {
                    open[slot] = true;
                    routes[slot] = if is_primary { moving } else { settled };
                }
            }
        }
        for (published, is_open) in self.open.iter().zip(open) {
            if published.load(SeqCst) != is_open {
                published.store(is_open, SeqCst);
            }
        }
        let is_shared = |route: &Route| *route == routes[0] && *route != Route::Migrating;
        self.is_one_shard.store(routes.iter().all(is_shared), SeqCst);
        let changes = self.slots.iter().zip(routes).filter(|(published, route)| published.load(SeqCst) != *route as u8);
        changes.fold(false, |_, (published, route)| {
            published.store(route as u8, SeqCst);
            true
        })
    }
}
