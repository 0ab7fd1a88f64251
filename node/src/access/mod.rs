//! Who a client is, and what it may do.
//!
//! A session holds its [`User`], whose rules are replaced in place, so a change reaches connected clients with their
//! next command. A user that may do everything says so in one atomic flag, and is asked nothing more.

mod certificate;
mod check;
mod command_rules;
mod demand;
mod file;
mod log;
mod rules;
mod selector;
mod syntax;
#[cfg(test)]
mod tests;
mod user;

use std::collections::BTreeMap;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

pub use certificate::log_in_by_certificate;
pub use check::{check, confirm_subscription, explain_refusal, log_in, may_read_all_keys, permits};
pub use command_rules::category_named;
pub use file::{load_file, save_file};
use parking_lot::RwLock;
use rules::Rules;
pub use selector::Selector;
use slotwise_config::Settings;
use syntax::Vocabulary;
pub use user::User;

use crate::client::Next;
use crate::dispatch::{Args, CommandTable, Context, Error, Result};

const DEFAULT_NAME: &str = "default";

/// Every user's rules, `default` among them.
type Roster = BTreeMap<String, Rules>;

pub struct Access {
    /// Held while a user's rules are replaced.
    users: RwLock<BTreeMap<String, Arc<User>>>,
    default_user: Arc<User>,
    is_open: AtomicBool,
    pub log: log::Log,
}

impl Access {
    pub fn new(settings: &Settings, commands: &CommandTable) -> std::result::Result<Self, String> {
        let roster = file::roster_at_start(settings, commands)?;
        let users: BTreeMap<String, Arc<User>> =
            roster.into_iter().map(|(name, rules)| (name.clone(), User::new(name, rules))).collect();
        let default_user = Arc::clone(&users[DEFAULT_NAME]);
        let is_open = AtomicBool::new(default_user.rules().is_open());
        Ok(Self { users: RwLock::new(users), default_user, is_open, log: log::Log::default() })
    }

    pub fn apply_settings(&self, old: &Settings, new: &Settings) {
        if old.requirepass != new.requirepass {
            let mut users = self.users.write();
            let mut rules = self.default_user.rules().clone();
            rules.require_password(&new.requirepass);
            self.install(&mut users, DEFAULT_NAME, rules);
        }
    }

    /// Whether a client is the default user without having to say so.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open.load(SeqCst)
    }

    pub fn default_user(&self) -> Arc<User> {
        Arc::clone(&self.default_user)
    }

    pub fn user(&self, name: &[u8]) -> Option<Arc<User>> {
        self.users.read().get(std::str::from_utf8(name).ok()?).cloned()
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        self.user(name).is_some()
    }

    /// In the order of their names.
    pub fn users(&self) -> Vec<Arc<User>> {
        self.users.read().values().cloned().collect()
    }

    fn install(&self, users: &mut BTreeMap<String, Arc<User>>, name: &str, rules: Rules) {
        let is_open = rules.is_open();
        match users.get(name) {
            Some(user) => user.replace_rules(rules),
            None => drop(users.insert(name.to_owned(), User::new(name.to_owned(), rules))),
        }
        if name == DEFAULT_NAME {
            self.is_open.store(is_open, SeqCst);
        }
    }

    fn replace_all(&self, roster: Roster) {
        let mut users = self.users.write();
        users.extract_if(.., |name, _| !roster.contains_key(name)).for_each(|(_, user)| user.retire());
        for (name, rules) in roster {
            self.install(&mut users, &name, rules);
        }
    }
}

/// Creates or changes a user. All the rules apply, or none.
pub fn set_user(context: &mut Context<'_>, name: &[u8], words: Args<'_>) -> Result {
    let node = context.node;
    let vocabulary = Vocabulary::new(context.settings, &node.commands);
    let name = syntax::user_name(name).map_err(|fault| fault.to_reply())?;
    let mut users = node.access.users.write();
    let mut rules = users.get(name).map_or_else(|| Rules::new(vocabulary), |user| user.rules().clone());
    rules.apply_all(words, vocabulary).map_err(|fault| fault.to_reply())?;
    node.access.install(&mut users, name, rules);
    drop(users);
    close_clients(context, |user| user.name == name);
    Ok(())
}

/// Says how many of them there were.
pub fn delete_users(context: &mut Context<'_>, names: Args<'_>) -> Result<usize> {
    if names.iter().any(|name| *name == DEFAULT_NAME.as_bytes()) {
        return Err(Error::fixed("ERR The 'default' user cannot be removed"));
    }
    let node = context.node;
    let mut users = node.access.users.write();
    let deleted: Vec<Arc<User>> =
        names.iter().filter_map(|name| users.remove(std::str::from_utf8(name).ok()?)).collect();
    deleted.iter().for_each(|user| user.retire());
    drop(users);
    close_clients(context, User::is_retired);
    Ok(deleted.len())
}

/// Closes the clients of changed users that are gone, or have lost a channel that the client listens to.
fn close_clients(context: &mut Context<'_>, has_changed: impl Fn(&User) -> bool) {
    for handle in context.node.clients.all() {
        let user = handle.profile.lock().user.clone();
        let Some(user) = user else { continue };
        if !has_changed(&user) || user.may_keep(&handle) {
            continue;
        }
        if handle.id == context.session.handle.id {
            context.session.next = Some(Next::Close);
        } else {
            handle.kill();
        }
    }
}
