//! Who a client is, and what it may do.

use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use slotwise_config::Settings;
use subtle::ConstantTimeEq;

use crate::dispatch::{Args, CommandTable, Context, Error, Request, Result};

pub struct User {
    pub name: String,
}

pub struct Access {
    default_user: Arc<User>,
    is_open: AtomicBool,
}

impl Access {
    pub fn new(settings: &Settings, _commands: &CommandTable) -> std::result::Result<Self, String> {
        let default_user = Arc::new(User { name: "default".into() });
        Ok(Self { default_user, is_open: settings.requirepass.is_empty().into() })
    }

    pub fn apply_settings(&self, _old: &Settings, new: &Settings) {
        self.is_open.store(new.requirepass.is_empty(), SeqCst);
    }

    /// Whether a client is the default user without having to say so.
    #[inline]
    pub fn is_open(&self) -> bool {
        self.is_open.load(SeqCst)
    }

    pub fn has_user(&self, name: &[u8]) -> bool {
        name == self.default_user.name.as_bytes()
    }

    pub fn default_user(&self) -> Arc<User> {
        Arc::clone(&self.default_user)
    }
}

/// `AUTH`. With no name, the password is the default user's.
pub fn log_in(context: &mut Context<'_>, name: Option<&[u8]>, password: &[u8]) -> Result {
    let access = &context.node.access;
    if name.is_none() && access.is_open() {
        return Err(Error::fixed(
            "ERR AUTH <password> called without any password configured for the default user. Are you sure your \
             configuration is correct?",
        ));
    }
    let is_right = access.is_open() || bool::from(password.ct_eq(&context.settings.requirepass));
    if !is_right || name.is_some_and(|name| name != b"default") {
        return Err(Error::fixed("WRONGPASS invalid username-password pair or user is disabled."));
    }
    context.session.become_user(access.default_user());
    Ok(())
}

/// Whether the client's user may run this request.
#[inline]
pub fn check(_context: &Context<'_>, _request: &Request<'_>) -> Result {
    Ok(())
}

/// Whether the client's user may run this request on any key at all, as the patterns of `SORT` need.
pub fn may_read_all_keys(_context: &Context<'_>, _args: Args<'_>) -> bool {
    true
}
