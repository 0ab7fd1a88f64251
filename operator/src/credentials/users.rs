//! The users that clients log in as. Only hashes of their passwords are kept.

use k8s_openapi::jiff::{SignedDuration, Timestamp};
use serde::{Deserialize, Serialize};

use super::{DEFAULT_USER, Keyring, password};
use crate::api::User;

pub const UNRESTRICTED: &str = "~* &* +@all";
/// Bounds what a Secret that changes without end can pile up.
const MAX_REPLACED_PASSWORDS: usize = 8;

#[derive(Clone, Default, PartialEq, Serialize, Deserialize)]
pub struct Account {
    /// Rules that a node has accepted. A node would not start with any others.
    rules: Option<String>,
    /// Absent if it needs none.
    password: Option<String>,
    /// Newest first, each with the time at which it was replaced.
    replaced: Vec<(String, Timestamp)>,
}

impl Account {
    pub fn oldest_replacement(&self) -> Option<Timestamp> {
        self.replaced.last().map(|(_, time)| *time)
    }

    pub fn acl_line(&self, name: &str) -> Option<String> {
        let hashes = self.password.iter().chain(self.replaced.iter().map(|(hash, _)| hash));
        let passwords = if self.password.is_some() { password::rules(hashes) } else { "nopass".to_owned() };
        Some(format!("user {name} on {passwords} {}\n", self.rules.as_ref()?))
    }
}

impl Keyring {
    pub(super) fn set_password(&mut self, name: &str, password: Option<&str>, now: Timestamp) {
        let account = self.accounts.entry(name.to_owned()).or_default();
        let hash = password.map(password::hash);
        account.replaced.retain(|(old, _)| Some(old) != hash.as_ref());
        if account.password != hash
            && let Some(old) = std::mem::replace(&mut account.password, hash)
        {
            account.replaced.insert(0, (old, now));
            account.replaced.truncate(MAX_REPLACED_PASSWORDS);
        }
        if name == DEFAULT_USER {
            account.rules = Some(UNRESTRICTED.to_owned());
        }
    }

    /// Drops users that are no longer wanted, and passwords whose overlap is over.
    pub(super) fn prune(&mut self, wanted: &[User], overlap: SignedDuration, now: Timestamp) {
        self.accounts.retain(|name, _| name == DEFAULT_USER || wanted.iter().any(|user| user.name == *name));
        for account in self.accounts.values_mut() {
            account.replaced.retain(|(_, replaced)| now < *replaced + overlap);
        }
    }

    pub fn needs_trial(&self, user: &User) -> bool {
        self.accounts.get(&user.name).is_some_and(|account| account.rules.as_ref() != Some(&user.rules))
    }

    /// To be called only when a node has accepted the user's rules.
    pub fn admit(&mut self, user: &User) {
        if let Some(account) = self.accounts.get_mut(&user.name) {
            account.rules = Some(user.rules.clone());
        }
    }
}
