//! Which clients `CLIENT LIST` and `CLIENT KILL` mean.

use std::collections::BTreeMap;

use crate::client::{ClientKind, Listing};
use crate::dispatch::{Args, Argument, Context, Error, Options, Result, database_count, quoted};

const KNOWN_FLAGS: &[u8] = b"OSMPxbtRBdcuAUreTIiEN";

type Test = Box<dyn Fn(&Listing) -> bool>;

/// Tests by name, so that a repeated one replaces the earlier. `NOT-` in front of a name reverses the test.
pub struct Filter(BTreeMap<String, Test>);

impl Filter {
    pub fn parse(context: &Context<'_>, arguments: Args<'_>, spares_caller: bool) -> Result<Self> {
        let (mut tests, mut options) = (BTreeMap::new(), Options::new(arguments));
        let mut given_ids: [Vec<i64>; 2] = Default::default();
        if spares_caller {
            tests.insert("skipme".to_owned(), test_for(context, "skipme", b"yes")?);
        }
        while let Some(option) = options.next() {
            let name = quoted(option).to_lowercase();
            let reversed = name.strip_prefix("not-").filter(|name| !["skipme", "maxage", "idle"].contains(name));
            let test = match reversed.unwrap_or(&name) {
                "id" => ids(&mut options, &mut given_ids[usize::from(reversed.is_some())])?,
                name => test_for(context, name, options.value()?)?,
            };
            let test = if reversed.is_some() { Box::new(move |listing: &Listing| !test(listing)) } else { test };
            tests.insert(name, test);
        }
        Ok(Self(tests))
    }

    pub fn matches(&self, listing: &Listing) -> bool {
        self.0.values().all(|test| test(listing))
    }
}

/// Unlike other values, ids add to those `given` before.
fn ids(options: &mut Options<'_>, given: &mut Vec<i64>) -> Result<Test> {
    let ids: Vec<i64> = options.rest().iter().map_while(|id| id.integer().ok()).collect();
    options.nth(ids.len().checked_sub(1).ok_or(Error::SYNTAX)?);
    if ids.iter().any(|id| *id < 1) {
        return Err(Error::new("client-id should be greater than 0"));
    }
    given.extend(ids);
    let ids = given.clone();
    Ok(Box::new(move |listing| ids.contains(&(listing.handle.id as i64))))
}

fn test_for(context: &Context<'_>, name: &str, value: &[u8]) -> Result<Test> {
    let (text, settings) = (String::from_utf8_lossy(value).into_owned(), context.node.settings());
    let unknown =
        |what| Err(Error::new(format_args!("Unknown {what} found in the provided filter: {}", quoted(value))));
    Ok(match name {
        "addr" => Box::new(move |listing| listing.handle.ends.peer_text(&settings) == text),
        "laddr" => Box::new(move |listing| listing.handle.ends.local_text(&settings) == text),
        "ip" => Box::new(move |listing| listing.handle.ends.peer.is_some_and(|peer| peer.ip().to_string() == text)),
        "name" => Box::new(move |listing| listing.profile.name == text),
        "lib-name" => Box::new(move |listing| listing.profile.library_name == text),
        "lib-ver" => Box::new(move |listing| listing.profile.library_version == text),
        "user" if context.node.access.has_user(value) => Box::new(move |listing| listing.user() == text),
        "user" => return Err(Error::new(format_args!("No such user '{}'", quoted(value)))),
        "flags" if value.iter().all(|flag| KNOWN_FLAGS.contains(flag)) => {
            Box::new(move |listing| text.chars().all(|flag| listing.flags().contains(flag)))
        }
        "capa" if value.iter().all(|letter| *letter == b'r') => {
            Box::new(move |listing| text.chars().all(|letter| listing.capabilities().contains(letter)))
        }
        "flags" | "capa" => return unknown(name),
        "type" => kind(value)?,
        "maxage" => at_least(name, value, |listing| listing.age_seconds)?,
        "idle" => at_least(name, value, |listing| listing.idle_seconds)?,
        "db" => {
            let last = database_count(&settings) - 1;
            let db =
                u32::try_from(value.integer_or("DB is not an integer or out of range")?).ok().filter(|db| *db <= last);
            let db = db.ok_or_else(|| Error::new(format_args!("DB number should be between 0 and {last}")))?;
            Box::new(move |listing| listing.profile.db == db)
        }
        "skipme" if value.is("yes") || value.is("no") => {
            let spared = value.is("yes").then_some(context.session.handle.id);
            Box::new(move |listing| Some(listing.handle.id) != spared)
        }
        _ => return Err(Error::SYNTAX),
    })
}

fn at_least(name: &str, value: &[u8], seconds: fn(&Listing) -> i64) -> Result<Test> {
    match value.integer_or(&format!("{name} is not an integer or out of range"))? {
        ..=0 => Err(Error::new(format_args!("{name} should be greater than 0"))),
        least => Ok(Box::new(move |listing| seconds(listing) >= least)),
    }
}

fn kind(name: &[u8]) -> Result<Test> {
    let (kind, is_subscriber) = match quoted(name).to_lowercase().as_str() {
        "normal" => (ClientKind::Normal, false),
        "pubsub" => (ClientKind::Normal, true),
        "master" | "primary" => (ClientKind::Primary, false),
        "slave" | "replica" => (ClientKind::Replica, false),
        _ => return Err(Error::new(format_args!("Unknown client type '{}'", quoted(name)))),
    };
    Ok(Box::new(move |listing| listing.profile.kind == kind && listing.handle.is_subscriber() == is_subscriber))
}
