//! A user, as its clients' sessions hold it.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::{RwLock, RwLockReadGuard};

use super::rules::{Rules, hash_password};
use crate::client::Handle;
use crate::pubsub::Topic;

pub struct User {
    pub name: String,
    rules: RwLock<Rules>,
    is_unrestricted: AtomicBool,
    is_retired: AtomicBool,
}

impl User {
    pub(super) fn new(name: String, rules: Rules) -> Arc<Self> {
        let is_unrestricted = AtomicBool::new(rules.is_unrestricted());
        Arc::new(Self { name, rules: RwLock::new(rules), is_unrestricted, is_retired: AtomicBool::new(false) })
    }

    pub fn rules(&self) -> RwLockReadGuard<'_, Rules> {
        self.rules.read()
    }

    /// As `ACL LIST` and the ACL file have it.
    pub fn line(&self) -> Vec<u8> {
        [b"user".as_slice(), self.name.as_bytes(), self.rules().words().join(&b' ').as_slice()].join(&b' ')
    }

    #[inline]
    pub fn is_unrestricted(&self) -> bool {
        self.is_unrestricted.load(SeqCst)
    }

    pub fn admits(&self, password: &[u8]) -> bool {
        self.rules().admits(&hash_password(password))
    }

    pub(super) fn replace_rules(&self, rules: Rules) {
        let mut current = self.rules.write();
        self.is_unrestricted.store(rules.is_unrestricted(), SeqCst);
        *current = rules;
    }

    /// Takes every right from a deleted user, whose clients may have requests under way.
    pub(super) fn retire(&self) {
        let mut rules = self.rules().clone();
        rules.revoke_commands();
        self.replace_rules(rules);
        self.is_retired.store(true, SeqCst);
    }

    pub(super) fn is_retired(&self) -> bool {
        self.is_retired.load(SeqCst)
    }

    /// Whether one of its clients may stay connected.
    pub(super) fn may_keep(&self, client: &Handle) -> bool {
        let subscriptions = client.subscriptions.lock();
        !self.is_retired()
            && Topic::ALL.into_iter().all(|topic| subscriptions.of(topic).iter().all(|name| self.may_hear(topic, name)))
    }

    pub(super) fn may_hear(&self, topic: Topic, name: &[u8]) -> bool {
        self.rules().selectors().any(|selector| selector.allows_channel(name, topic == Topic::Pattern))
    }
}
