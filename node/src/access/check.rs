//! The questions that the rest of the node asks about a client.

use super::demand::{Demand, Denial, Reason};
use super::rules::hash_password;
use super::{DEFAULT_NAME, User, log};
use crate::client::Next;
use crate::dispatch::{Args, Caller, Context, Error, Flags, Request, Result, database_count, quoted};
use crate::pubsub::Topic;

const WRONG_PASSWORD: Error = Error::fixed("WRONGPASS invalid username-password pair or user is disabled.");
const NO_PASSWORD: Error = Error::fixed(
    "ERR AUTH <password> called without any password configured for the default user. Are you sure your \
     configuration is correct?",
);

/// `AUTH`. With no name, the password is the default user's.
pub fn log_in(context: &mut Context<'_>, name: Option<&[u8]>, password: &[u8]) -> Result {
    let node = context.node;
    if name.is_none() && node.access.default_user.rules().takes_any_password() {
        return Err(NO_PASSWORD);
    }
    let (name, hash) = (name.unwrap_or(DEFAULT_NAME.as_bytes()), hash_password(password));
    // Held until the client shows as the user's, so that deleting the user cannot miss it.
    let users = node.access.users.read();
    let user = std::str::from_utf8(name).ok().and_then(|name| users.get(name));
    if let Some(user) = user.filter(|user| user.rules().admits(&hash)) {
        context.session.become_user(user.clone());
        return Ok(());
    }
    drop(users);
    log::record(context, Reason::Password, name, b"AUTH");
    Err(WRONG_PASSWORD)
}

/// Whether the client's user may run this request. A refusal is logged and counted.
#[inline]
pub fn check(context: &Context<'_>, request: &Request<'_>) -> Result {
    match restricted_user(context) {
        None => Ok(()),
        Some(user) => check_rules(context, user, request),
    }
}

/// As [`check`], leaving no trace.
pub fn permits(context: &Context<'_>, request: &Request<'_>) -> bool {
    restricted_user(context).is_none_or(|user| judge(context, user, request).is_none())
}

/// Whether `SORT` may follow patterns, which can lead to any key.
pub fn may_read_all_keys(context: &Context<'_>) -> bool {
    let Some(user) = restricted_user(context) else { return true };
    let rules = user.rules();
    let mut sorts = ["sort", "sort_ro"].into_iter().filter_map(|name| context.node.commands.named(name.as_bytes()));
    sorts.any(|sort| rules.selectors().any(|selector| selector.reads_all_keys_with(sort, context.session.db)))
}

/// Closes a client that lost a channel between its check and its subscription, when nobody else could see that.
pub fn confirm_subscription(context: &mut Context<'_>, topic: Topic, names: Args<'_>) {
    if restricted_user(context).is_some_and(|user| !names.iter().all(|name| user.may_hear(topic, name))) {
        context.session.next = Some(Next::Close);
    }
}

/// Why `user` could not run this request in the client's database, naming what is refused.
pub fn explain_refusal(context: &Context<'_>, user: &User, request: &Request<'_>) -> Option<String> {
    let (demand, denial) = judge(context, user, request)?;
    Some(explanation(user, denial.reason, demand.object(denial)))
}

#[inline]
fn restricted_user<'a>(context: &'a Context<'_>) -> Option<&'a User> {
    context.session.user.as_deref().filter(|user| !user.is_unrestricted())
}

#[inline(never)]
fn check_rules(context: &Context<'_>, user: &User, request: &Request<'_>) -> Result {
    let Some((demand, denial)) = judge(context, user, request) else { return Ok(()) };
    let object = demand.object(denial);
    log::record(context, denial.reason, user.name.as_bytes(), object);
    Err(match denial.reason {
        Reason::Key => Error::fixed("NOPERM No permissions to access a key"),
        Reason::Channel => Error::fixed("NOPERM No permissions to access a channel"),
        Reason::Database => Error::fixed("NOPERM No permissions to access database"),
        reason => Error::with_code("NOPERM", explanation(user, reason, object)),
    })
}

/// A request that is unknown or malformed is not denied here, since it will not run.
fn judge<'a>(context: &Context<'_>, user: &User, request: &Request<'a>) -> Option<(Demand<'a>, Denial)> {
    let args = request.args;
    let spec = request.spec.filter(|spec| spec.accepts(args.len()) && !spec.flags.contains(Flags::NO_AUTH))?;
    let database_count = database_count(context.settings);
    // A command that is being queued will run after the `SELECT`s before it.
    let queueing = context.session.transaction.as_ref().filter(|_| context.caller == Caller::Client);
    let selected = queueing.and_then(|transaction| transaction.selected_db).filter(|db| *db < database_count);
    let demand = Demand { spec, args, db: selected.unwrap_or(context.session.db), database_count };
    let denial = user.rules().denial(&demand)?;
    Some((demand, denial))
}

fn explanation(user: &User, reason: Reason, object: &[u8]) -> String {
    let object = quoted(object);
    let action = match reason {
        Reason::Key => format!("access the '{object}' key"),
        Reason::Channel => format!("access the '{object}' channel"),
        Reason::Database => format!("access database {object}"),
        Reason::Command | Reason::Password => format!("run the '{object}' command"),
    };
    format!("User {} has no permissions to {action}", user.name)
}
