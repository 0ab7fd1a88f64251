//! What the operator remembers of each cluster between passes. It only ever saves work: losing it changes nothing.

use std::collections::BTreeMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Instant;

use crate::pace::Pace;
use crate::reconcile::Rest;

/// A namespace and a name.
pub type Key = (String, String);

#[derive(Default)]
pub struct Page {
    pub pace: Pace,
    /// Whether one of its objects, or a host, has changed since its last pass began.
    pub disturbed: bool,
    pub resting: Option<Resting>,
}

/// A ready cluster, with the versions of what no watch on our own objects covers.
pub struct Resting {
    pub rest: Rest,
    pub since: Instant,
    pub version: Option<String>,
    pub secret_versions: BTreeMap<String, Option<String>>,
}

#[derive(Default)]
pub struct Notebook(Mutex<BTreeMap<Key, Page>>);

impl Notebook {
    fn lock(&self) -> MutexGuard<'_, BTreeMap<Key, Page>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn with<T>(&self, key: &Key, action: impl FnOnce(&mut Page) -> T) -> T {
        action(self.lock().entry(key.clone()).or_default())
    }

    pub fn disturb(&self, key: Key) {
        self.lock().entry(key).and_modify(|page| page.disturbed = true);
    }

    pub fn disturb_all(&self) {
        self.lock().values_mut().for_each(|page| page.disturbed = true);
    }

    pub fn remove(&self, key: &Key) {
        self.lock().remove(key);
    }
}
