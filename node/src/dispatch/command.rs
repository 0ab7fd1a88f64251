//! How a command is declared. Dispatch, routing, `COMMAND` and the command reference all read these entries.

use bitflags::bitflags;

use super::{Args, Context, KeyAccess, KeySpec, Result};
use crate::node::Node;

pub type Handler = fn(&mut Context<'_>, Args<'_>) -> Result;

/// Reports the index and use of each key, for commands whose key specs cannot say.
pub type KeyFinder = fn(Args<'_>, &mut dyn FnMut(usize, KeyAccess));

/// Gives the flags that apply to one request, from the declared ones: a script brings its own.
pub type FlagsFinder = fn(&Node, Flags, Args<'_>) -> Flags;

/// Whether the argument at an index must be kept out of logs and monitors.
pub type SecretFinder = fn(Args<'_>, usize) -> bool;

bitflags! {
    /// `COMMAND` prints these names in lower case, except the internal ones at the end.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct Flags: u32 {
        const WRITE = 1;
        const READONLY = 1 << 1;
        /// May need more memory, so it is refused over `maxmemory`.
        const DENYOOM = 1 << 2;
        const ADMIN = 1 << 3;
        const PUBSUB = 1 << 4;
        const NOSCRIPT = 1 << 5;
        const BLOCKING = 1 << 6;
        /// Runs while data is being loaded.
        const LOADING = 1 << 7;
        /// Runs on a replica that refuses to serve stale data.
        const STALE = 1 << 8;
        const SKIP_MONITOR = 1 << 9;
        const SKIP_COMMANDLOG = 1 << 10;
        /// As if `ASKING` came before.
        const ASKING = 1 << 11;
        const FAST = 1 << 12;
        const NO_AUTH = 1 << 13;
        const NO_MANDATORY_KEYS = 1 << 14;
        const NO_MULTI = 1 << 15;
        const ALLOW_BUSY = 1 << 16;

        /// Reaches keys that it does not name, or needs every other command to be at rest.
        const ALL_SLOTS = 1 << 24;
        /// Not a write, but may add to the log, so it waits out a pause of writes.
        const MAY_REPLICATE = 1 << 25;
        /// Runs here whichever of its keys have left an open slot.
        const MOVES_KEYS = 1 << 26;
        /// Runs at once inside `MULTI`.
        const UNQUEUED = 1 << 27;
        /// Allowed on a RESP2 connection that has subscriptions.
        const WHILE_SUBSCRIBED = 1 << 28;
        /// Its replies are pushes, which `CLIENT REPLY` does not silence.
        const PUSHES = 1 << 29;
        /// Not a read to clients, but its reply depends on data, so `durability sync` treats it as one.
        const SHOWS_DATA = 1 << 30;
    }

    /// ACL categories.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct Category: u32 {
        const KEYSPACE = 1;
        const READ = 1 << 1;
        const WRITE = 1 << 2;
        const SET = 1 << 3;
        const SORTEDSET = 1 << 4;
        const LIST = 1 << 5;
        const HASH = 1 << 6;
        const STRING = 1 << 7;
        const BITMAP = 1 << 8;
        const HYPERLOGLOG = 1 << 9;
        const GEO = 1 << 10;
        const STREAM = 1 << 11;
        const PUBSUB = 1 << 12;
        const ADMIN = 1 << 13;
        const FAST = 1 << 14;
        const SLOW = 1 << 15;
        const BLOCKING = 1 << 16;
        const DANGEROUS = 1 << 17;
        const CONNECTION = 1 << 18;
        const TRANSACTION = 1 << 19;
        const SCRIPTING = 1 << 20;
    }
}

impl Flags {
    /// What `durability sync` holds the replies of.
    pub const HELD: Self = Self::WRITE.union(Self::READONLY).union(Self::SHOWS_DATA);
    pub const INTERNAL: Self = Self::from_bits_retain(u32::MAX << 24);

    pub const READ_FAST: Self = Self::READONLY.union(Self::FAST);
    pub const WRITE_FAST: Self = Self::WRITE.union(Self::FAST);
    /// A write that may need more memory.
    pub const GROW: Self = Self::WRITE.union(Self::DENYOOM);
    pub const GROW_FAST: Self = Self::GROW.union(Self::FAST);
    /// Needs no data, so it runs in any state.
    pub const ANY_STATE: Self = Self::LOADING.union(Self::STALE);
    /// Operates the node, in any state.
    pub const OPERATE: Self = Self::ANY_STATE.union(Self::ADMIN).union(Self::NOSCRIPT);

    /// Such a command has no place in a log of changes. A few are administrative, but change keys.
    pub fn operates_node(self) -> bool {
        self.contains(Self::ADMIN) && !self.contains(Self::WRITE)
    }
}

/// The commands that one file declares.
pub struct Family {
    /// The group in `COMMAND DOCS`.
    pub group: &'static str,
    /// What all of them belong to, besides the categories that follow from their flags.
    pub category: Category,
    pub commands: &'static [Command],
}

#[derive(Clone, Copy)]
pub struct Command {
    /// In lower case. A subcommand is `container|name`; containers and their `HELP` need no entry.
    pub name: &'static str,
    /// The number of arguments with the name, or if negative the least number.
    pub arity: i32,
    pub flags: Flags,
    pub run: Handler,
    pub category: Category,
    pub keys: &'static [KeySpec],
    pub key_finder: Option<KeyFinder>,
    /// The argument that usually names a field or member of the first key, to be fetched along with it.
    pub member: Option<usize>,
    pub flags_finder: Option<FlagsFinder>,
    pub secret_finder: Option<SecretFinder>,
    /// Hints for cluster clients, such as `request_policy:all_shards`.
    pub tips: &'static [&'static str],
    pub syntax: &'static str,
    pub summary: &'static str,
}

impl Command {
    pub const fn new(name: &'static str, arity: i32, flags: Flags, run: Handler) -> Self {
        let category = Category::empty();
        Self {
            name,
            arity,
            flags,
            run,
            category,
            keys: &[],
            key_finder: None,
            member: None,
            flags_finder: None,
            secret_finder: None,
            tips: &[],
            syntax: "",
            summary: "",
        }
    }

    pub const fn also(self, flags: Flags) -> Self {
        Self { flags: self.flags.union(flags), ..self }
    }

    pub const fn category(self, category: Category) -> Self {
        Self { category, ..self }
    }

    pub const fn keys(self, keys: &'static [KeySpec]) -> Self {
        Self { keys, ..self }
    }

    pub const fn key_finder(self, finder: KeyFinder) -> Self {
        Self { key_finder: Some(finder), ..self }
    }

    pub const fn member(self, index: usize) -> Self {
        Self { member: Some(index), ..self }
    }

    pub const fn flags_finder(self, finder: FlagsFinder) -> Self {
        Self { flags_finder: Some(finder), ..self }
    }

    pub const fn secrets(self, finder: SecretFinder) -> Self {
        Self { secret_finder: Some(finder), ..self }
    }

    pub const fn tips(self, tips: &'static [&'static str]) -> Self {
        Self { tips, ..self }
    }

    pub const fn doc(self, syntax: &'static str, summary: &'static str) -> Self {
        Self { syntax, summary, ..self }
    }

    #[inline]
    pub fn accepts(&self, arguments: usize) -> bool {
        let wanted = self.arity.unsigned_abs() as usize;
        if self.arity < 0 { arguments >= wanted } else { arguments == wanted }
    }

    pub fn without_secrets<'a>(&self, args: Args<'a>) -> Vec<&'a [u8]> {
        let is_secret = |index| index > 0 && self.secret_finder.is_some_and(|is_secret| is_secret(args, index));
        (0..args.len()).map(|index| if is_secret(index) { b"(redacted)" } else { args[index] }).collect()
    }

    /// Reports the index and use of each key. Malformed arguments give fewer keys; the command then refuses them.
    #[inline]
    pub fn find_keys(&self, args: Args<'_>, mut found: impl FnMut(usize, KeyAccess)) {
        match (self.key_finder, self.keys) {
            (Some(finder), _) => finder(args, &mut found),
            // Most commands, which are spared the general walk.
            (None, [only]) if let Some(index) = only.fixed_index().filter(|index| *index < args.len()) => {
                found(index, only.access)
            }
            (None, _) => {
                self.keys.iter().for_each(|spec| spec.indices(args).for_each(|index| found(index, spec.access)))
            }
        }
    }
}
