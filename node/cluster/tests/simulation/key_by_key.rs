//! A tool that moves slots as `redis-cli --cluster reshard` does: one command at a time, each on one node.

use slotwise_cluster::{SlotAction, SlotSet, Topology};

use crate::data::{KEYS, slot_of, slots_around};
use crate::world::World;

pub struct Reshard {
    key: usize,
    source: usize,
    target: usize,
    /// What is left to do, the next step last.
    steps: Vec<Step>,
}

#[derive(Clone, Copy, Debug)]
enum Step {
    Importing,
    Migrating,
    Migrate,
    /// `SETSLOT NODE`, on this host.
    Assign(usize),
}

impl World {
    /// As the tool does, it leaves open slots alone.
    pub fn reshard(&mut self, key: usize, source: usize, target: usize) {
        let is_open = (0..self.hosts.len()).any(|host| self.is_open_at(host, key));
        if is_open || source == target || self.reshards.iter().any(|reshard| reshard.key == key) {
            return;
        }
        let mut steps = vec![Step::Importing, Step::Migrating, Step::Migrate];
        // Tools differ in whom they tell, and may be killed before they have told all.
        let assigned = [vec![target, source], vec![target], vec![source, target], vec![source]];
        steps.extend(assigned[self.rng.usize(..assigned.len())].iter().copied().map(Step::Assign));
        steps.reverse();
        self.reshards.push(Reshard { key, source, target, steps });
    }

    /// Whether this host takes part in a move of the key's slots, key by key.
    pub fn is_open_at(&self, host: usize, key: usize) -> bool {
        let is_open =
            |view: &Topology| view.migrating.contains_key(&slot_of(key)) || view.importing.contains_key(&slot_of(key));
        self.hosts[host].engine.as_ref().is_some_and(|engine| is_open(engine.topology()))
    }

    pub fn advance_reshards(&mut self) {
        for mut reshard in std::mem::take(&mut self.reshards) {
            while self.rng.bool()
                && let Some(step) = reshard.steps.pop()
            {
                let has_worked = self.take_step(&reshard, step);
                self.trace(format_args!(
                    "key {} from {} to {}: {step:?}, {has_worked}",
                    reshard.key, reshard.source, reshard.target
                ));
                if !has_worked {
                    self.give_up(&reshard, step);
                    reshard.steps.clear();
                }
            }
            if !reshard.steps.is_empty() {
                self.reshards.push(reshard);
            }
        }
    }

    fn take_step(&mut self, &Reshard { key, source, target, .. }: &Reshard, step: Step) -> bool {
        let (source_id, target_id) = (self.hosts[source].id, self.hosts[target].id);
        match step {
            Step::Importing => self.set_slots(target, key, SlotAction::Importing(source_id)),
            Step::Migrating => self.set_slots(source, key, SlotAction::Migrating(target_id)),
            Step::Assign(host) => self.set_slots(host, key, SlotAction::Node(target_id)),
            Step::Migrate => {
                let is_ready = |host: usize| self.hosts[host].serves_syncs(self.now_ms) && !self.hosts[host].is_paused;
                let can_move = [source, target].into_iter().all(|host| is_ready(host) && self.is_open_at(host, key));
                if can_move {
                    let version = self.hosts[source].data.values()[key];
                    self.hosts[target].data.set(key, version, &mut self.rng);
                    self.hosts[source].data.set(key, 0, &mut self.rng);
                    self.reshards_done += 1;
                }
                can_move
            }
        }
    }

    /// Until the key has moved, the slots can simply be closed again.
    fn give_up(&mut self, &Reshard { key, source, target, .. }: &Reshard, failed: Step) {
        match failed {
            Step::Importing | Step::Assign(_) => {}
            Step::Migrating => _ = self.set_slots(target, key, SlotAction::Stable),
            Step::Migrate => _ = [source, target].map(|host| self.set_slots(host, key, SlotAction::Stable)),
        }
    }

    fn set_slots(&mut self, host: usize, key: usize, action: SlotAction) -> bool {
        if !self.hosts[host].is_running(self.now_ms) || self.is_moving_at(host, key) {
            return false;
        }
        let has_key = self.hosts[host].data.values()[key] != 0;
        self.act(host, |engine| slots_around(key).iter().all(|slot| engine.set_slot(slot, action, has_key).is_ok()))
    }

    /// As `redis-cli --cluster fix` does: closes what a failure has left open, and finds an owner for what has none.
    pub fn fix_slots(&mut self) {
        for (host, key) in (0..self.hosts.len()).flat_map(|host| (0..KEYS).map(move |key| (host, key))) {
            if self.is_open_at(host, key) {
                self.set_slots(host, key, SlotAction::Stable);
            }
        }
        let moved = (0..KEYS).fold(SlotSet::new(), |all, key| all.union(&slots_around(key)));
        let ownerless = self.views().fold(moved, |slots, view| slots.difference(&view.myself.slots));
        let heir =
            (0..self.hosts.len()).find(|host| self.hosts[*host].serves_syncs(self.now_ms) && !self.is_newcomer(*host));
        if let Some(heir) = heir.filter(|_| !ownerless.is_empty()) {
            self.trace(format_args!("{heir} is given {ownerless}"));
            let action = SlotAction::Node(self.hosts[heir].id);
            self.act(heir, |engine| {
                for slot in ownerless.iter() {
                    _ = engine.set_slot(slot, action, false);
                }
                engine.bump_epoch()
            });
        }
    }
}
