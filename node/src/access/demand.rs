//! What a request needs to be allowed: its databases, keys and channels.

use std::collections::BTreeSet;

use bitflags::bitflags;

use crate::dispatch::{Args, Argument, Category, KeyAccess, Spec};

/// The commands that reach every database.
const ON_ALL_DATABASES: [&str; 5] =
    ["flushall", "trimslots", "cluster|flushslot", "cluster|migrateslots", "cluster|cancelslotmigrations"];

bitflags! {
    /// A command that only asks about a key, such as for its type, needs none, so any pattern that matches will do.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct Rights: u8 {
        const READ = 1;
        const WRITE = 1 << 1;
    }
}

/// In the order in which a selector is asked.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Reason {
    Password,
    Database,
    Command,
    Key,
    Channel,
}

/// Of two denials, the greater came nearer to being allowed.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub struct Denial {
    pub reason: Reason,
    /// The argument that was refused, or 0 for the command itself.
    pub index: usize,
}

/// A request whose arity is right.
pub struct Demand<'a> {
    pub spec: &'a Spec,
    pub args: Args<'a>,
    /// The database that it would run in.
    pub db: u32,
    pub database_count: u32,
}

impl<'a> Demand<'a> {
    pub fn object(&self, denial: Denial) -> &'a [u8] {
        if denial.index == 0 { self.spec.name.as_bytes() } else { self.args[denial.index] }
    }

    /// The first argument that names a database which is not allowed, or 0 if the command reaches one unnamed.
    pub fn database_outside(&self, allowed: &BTreeSet<u32>) -> Option<usize> {
        let name = self.spec.name;
        if ON_ALL_DATABASES.contains(&name) {
            return (0..self.database_count).any(|db| !allowed.contains(&db)).then_some(0);
        }
        // What is no database at all is left for the command to refuse.
        let is_outside = |index: usize| {
            let db = self.args[index].integer().ok().and_then(|db| u32::try_from(db).ok());
            db.is_some_and(|db| db < self.database_count && !allowed.contains(&db))
        };
        let names_database = |index: usize| match name {
            "select" | "swapdb" => true,
            "move" => index == 2,
            "copy" => index > 3 && self.args[index - 1].is("db"),
            _ => false,
        };
        let named = (1..self.args.len()).find(|index| names_database(*index) && is_outside(*index));
        named.or_else(|| (self.uses_current_database() && !allowed.contains(&self.db)).then_some(0))
    }

    fn uses_current_database(&self) -> bool {
        let spec = self.spec;
        let has_keys = spec.keys.iter().any(|keys| !keys.access.contains(KeyAccess::NOT_KEY));
        let is_about_data = spec.categories.intersects(Category::KEYSPACE | Category::READ | Category::WRITE);
        (has_keys || spec.key_finder.is_some() || is_about_data) && !matches!(spec.name, "select" | "swapdb")
    }

    /// The first key that is not allowed.
    pub fn key_outside(&self, allows: impl Fn(&[u8], Rights) -> bool) -> Option<usize> {
        let mut refused: Option<usize> = None;
        self.spec.find_keys(self.args, |index, access| {
            let mut needed = Rights::empty();
            needed.set(Rights::READ, access.contains(KeyAccess::ACCESS));
            needed.set(Rights::WRITE, access.intersects(KeyAccess::INSERT | KeyAccess::UPDATE | KeyAccess::DELETE));
            if refused.is_none() && !access.contains(KeyAccess::NOT_KEY) && !allows(self.args[index], needed) {
                refused = Some(index);
            }
        });
        refused
    }

    /// The first channel that is not allowed. `allows` is also told whether the name is a pattern.
    pub fn channel_outside(&self, allows: impl Fn(&[u8], bool) -> bool) -> Option<usize> {
        let (end, is_pattern) = match self.spec.name {
            "publish" | "spublish" => (2, false),
            "subscribe" | "ssubscribe" => (self.args.len(), false),
            "psubscribe" => (self.args.len(), true),
            _ => return None,
        };
        (1..end).find(|index| !allows(self.args[*index], is_pattern))
    }
}
