//! Deleting the keys of slots that are no longer ours, a few at a time. The slots are hidden until that is done.

use std::time::Duration;

use slotwise_cluster::{Engine, SlotSet};
use slotwise_store::{Expiry, Keys, LockSet};
use tracing::error;

use crate::client::{Client, Origin};
use crate::cluster::Route;
use crate::dispatch::Executor;
use crate::node::Node;
use crate::process::spawn;

const PAUSE_POLL: Duration = Duration::from_millis(5);

#[derive(Default)]
pub(super) struct Queue {
    slots: SlotSet,
    is_running: bool,
}

impl Node {
    /// For when this node's shard has lost these slots. Does not wait.
    pub fn purge_slots_soon(&self, slots: SlotSet) {
        self.tasks.run(move |node| {
            let mut keys = node.keyspace.lock(LockSet::ALL);
            let lost = slots.iter().filter(|slot| node.is_foreign(*slot) && !node.migrations.is_importing(*slot));
            if node.replication.is_replica() {
                let left = lost.filter(|slot| keys.first_database_in_slot(*slot).is_some());
                left.for_each(|slot| _ = node.migrations.lost.lock().insert(slot));
            } else {
                node.purge_slots(&mut keys, &lost.collect());
            }
        });
    }

    /// Finishes what the last primary, or this one before a restart, left hidden or had yet to hide.
    pub fn resume_purge(&'static self, keys: &mut Keys<'_>) {
        // A hand-over from before the restart may have gone either way.
        if self.cluster.as_ref().is_some_and(|cluster| !cluster.inspect(Engine::is_sure_of_slots)) {
            return;
        }
        let hidden = self.migrations.hidden.lock().clone();
        let (foreign, ours): (Vec<u16>, Vec<u16>) =
            hidden.iter().filter(|slot| !self.migrations.is_moving(*slot)).partition(|slot| self.is_foreign(*slot));
        self.announce_visibility(keys, &ours.into_iter().collect(), false);
        let lost = std::mem::take(&mut *self.migrations.lost.lock());
        self.purge_slots(keys, &lost.iter().filter(|slot| self.is_foreign(*slot)).chain(foreign).collect());
    }

    /// Does not wait.
    pub fn resume_purge_soon(&self) {
        self.tasks.run(|node| {
            let mut keys = node.keyspace.lock(LockSet::ALL);
            if !node.replication.is_replica() && !node.persistence.is_loading() {
                node.resume_purge(&mut keys);
            }
        });
    }

    /// `keys` holds all locks.
    pub(super) fn purge_slots(&'static self, keys: &mut Keys<'_>, slots: &SlotSet) {
        if slots.is_empty() || self.replication.is_replica() {
            return;
        }
        let mut queue = self.migrations.purge.lock();
        for slot in slots.iter() {
            keys.set_hidden(slot, true);
            queue.slots.insert(slot);
        }
        if !queue.is_running {
            let started = spawn("purge", move || run(self));
            queue.is_running = started.inspect_err(|cause| error!("Cannot start deleting lost slots: {cause}")).is_ok();
        }
    }

    pub(super) fn is_purging(&self, slots: &SlotSet) -> bool {
        let queue = self.migrations.purge.lock();
        slots.iter().any(|slot| queue.slots.contains(slot))
    }

    fn is_foreign(&self, slot: u16) -> bool {
        self.cluster.as_ref().is_some_and(|cluster| cluster.route(slot) == Route::Elsewhere)
    }
}

impl super::Migrations {
    pub fn is_importing(&self, slot: u16) -> bool {
        let jobs = self.jobs.lock();
        jobs.iter()
            .any(|job| job.direction == super::Direction::Import && job.slots.contains(slot) && !job.is_finished())
    }
}

fn run(node: &'static Node) {
    let (mut executor, mut client) = (Executor::new(node), Client::internal(Origin::Client));
    while let Some(slots) = next_round(node) {
        // An interrupted round is taken up again, from what is left.
        if slots.iter().all(|slot| empty_slot(node, &mut executor, &mut client, slot)) {
            let mut keys = node.keyspace.lock(LockSet::ALL);
            if node.may_write() {
                node.announce_visibility(&mut keys, &slots, false);
                let mut queue = node.migrations.purge.lock();
                queue.slots = queue.slots.iter().filter(|slot| !slots.contains(*slot)).collect();
            }
        }
    }
}

/// Waits until the node may write, and tells the replicas what is about to go. `None` when there is no more to do.
fn next_round(node: &Node) -> Option<SlotSet> {
    loop {
        let mut keys = node.keyspace.lock(LockSet::ALL);
        let mut queue = node.migrations.purge.lock();
        if node.replication.is_replica() {
            // From here on the primary says what is hidden.
            let announced = node.migrations.hidden.lock();
            std::mem::take(&mut queue.slots).iter().for_each(|slot| keys.set_hidden(slot, announced.contains(slot)));
        }
        if queue.slots.is_empty() {
            queue.is_running = false;
            return None;
        }
        if node.may_write() {
            node.announce_visibility(&mut keys, &queue.slots, true);
            return Some(queue.slots.clone());
        }
        drop((queue, keys));
        std::thread::sleep(PAUSE_POLL);
    }
}

/// False if the node had to stop writing first.
fn empty_slot(node: &Node, executor: &mut Executor, client: &mut Client, slot: u16) -> bool {
    loop {
        let mut context = executor.lock(client, LockSet::slot(slot));
        if context.keys.expiry != Expiry::Remove {
            return false;
        }
        if !context.remove_some_in_slot(slot) {
            return true;
        }
        drop(context);
        node.log.flush();
    }
}
