//! Listing keys, all at once or a page at a time.

use slotwise_resp::{Reply, glob};
use slotwise_store::{Entry, Kind};

use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result, quoted};
use crate::proxy::scan_served_slots;

const SURVEY: Flags = Flags::READONLY.union(Flags::ALL_SLOTS);

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("scan", -2, SURVEY, scan)
            .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
            .doc("cursor [MATCH pattern] [COUNT count] [TYPE type]", "Returns a page of keys, and the next cursor."),
        Command::new("keys", 2, SURVEY, keys)
            .category(Category::DANGEROUS)
            .tips(&["request_policy:all_shards", "nondeterministic_output_order"])
            .doc("pattern", "Returns every key that matches."),
        Command::new("randomkey", 1, SURVEY, random_key)
            .tips(&["request_policy:all_shards", "response_policy:special", "nondeterministic_output"])
            .doc("", "Returns any key."),
    ],
};

/// The arguments of `SCAN` and of the commands that scan a collection.
pub struct ScanOptions<'a> {
    pub cursor: u64,
    pub count: usize,
    pub pattern: Option<&'a [u8]>,
    kind: Option<Kind>,
    /// `NOVALUES` or `NOSCORES`.
    pub omits_values: bool,
}

impl<'a> ScanOptions<'a> {
    pub fn parse_cursor(cursor: &[u8]) -> Result<u64> {
        str::from_utf8(cursor.trim_ascii_start())
            .ok()
            .and_then(|text| text.parse().ok())
            .ok_or(Error::fixed("ERR invalid cursor"))
    }

    pub fn new(cursor: u64) -> Self {
        Self { cursor, count: 10, pattern: None, kind: None, omits_values: false }
    }

    /// `arguments` starts with the cursor. `collection` is the type that is scanned, or `None` for keys.
    pub fn parse(arguments: Args<'a>, collection: Option<Kind>) -> Result<Self> {
        let (mut parsed, mut options) = (Self::new(Self::parse_cursor(arguments[0])?), Options::new(&arguments[1..]));
        while let Some(option) = options.next() {
            parsed.read(option, &mut options, collection)?;
        }
        Ok(parsed)
    }

    /// Takes in one option, with its value.
    pub fn read(&mut self, option: &[u8], options: &mut Options<'a>, collection: Option<Kind>) -> Result {
        let only_in = |kind, message| (collection == Some(kind)).then_some(true).ok_or_else(|| Error::new(message));
        if option.is("count") {
            let count = usize::try_from(options.value()?.integer()?).ok();
            self.count = count.filter(|count| *count > 0).ok_or(Error::SYNTAX)?;
        } else if option.is("match") {
            self.pattern = Some(options.value()?.pattern()?).filter(|pattern| *pattern != b"*");
        } else if option.is("type") && collection.is_none() {
            let name = options.value()?;
            let unknown = || Error::new(format_args!("unknown type name '{}'", quoted(name)));
            self.kind = Some(Kind::ALL.into_iter().find(|kind| name.is(kind.name())).ok_or_else(unknown)?);
        } else if option.is("novalues") {
            self.omits_values = only_in(Kind::Hash, "NOVALUES option can only be used in HSCAN")?;
        } else if option.is("noscores") {
            self.omits_values = only_in(Kind::SortedSet, "NOSCORES option can only be used in ZSCAN")?;
        } else {
            return Err(Error::SYNTAX);
        }
        Ok(())
    }

    pub fn page(&self) -> Page<'_> {
        Page { options: self, found: Vec::new() }
    }

    pub fn matches(&self, name: &[u8]) -> bool {
        self.pattern.is_none_or(|pattern| glob::matches(pattern, name))
    }
}

/// The keys that one call has come across and wants.
pub struct Page<'a> {
    options: &'a ScanOptions<'a>,
    /// With whether each may have expired.
    found: Vec<(Vec<u8>, bool)>,
}

impl Page<'_> {
    pub fn offer(&mut self, entry: &Entry) {
        if self.options.matches(entry.key()) && self.options.kind.is_none_or(|kind| kind == entry.kind()) {
            self.found.push((entry.key().to_vec(), entry.expiry_ms().is_some()));
        }
    }

    pub fn live_keys(self, context: &mut Context<'_>) -> Vec<Vec<u8>> {
        let live = self.found.into_iter().filter(|(key, may_have_expired)| !may_have_expired || is_live(context, key));
        live.map(|(key, _)| key).collect()
    }
}

/// Replies with the strings that `write` writes. It returns the next cursor, and how many strings there were.
pub fn reply_page(reply: &mut Reply, write: impl FnOnce(&mut Reply) -> (u64, usize)) {
    let pending = reply.open();
    let (cursor, strings) = write(reply);
    reply.close(pending, |reply| {
        reply.array(2);
        reply.bulk_integer(cursor);
        reply.array(strings);
    });
}

fn scan(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let options = ScanOptions::parse(&args[1..], None)?;
    let mut page = options.page();
    let cursor = match context.node.cluster.as_ref().filter(|_| context.session.is_proxied) {
        Some(cluster) => {
            scan_served_slots(cluster, &context.keys, options.cursor, options.count, |entry| page.offer(entry))?
        }
        None => context.keys.scan(options.cursor, options.count, |entry| page.offer(entry)),
    };
    let keys = page.live_keys(context);
    reply_page(context.reply, |reply| {
        keys.iter().for_each(|key| reply.bulk(key));
        (cursor, keys.len())
    });
    Ok(())
}

/// Removes the key if it has expired and this node may.
fn is_live(context: &mut Context<'_>, key: &[u8]) -> bool {
    let may_remove = context.keys.expiry == slotwise_store::Expiry::Remove;
    if may_remove { context.keys.contains(key) } else { context.keys.peek(key).is_some() }
}

fn keys(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (pattern, pending, mut count) = (args[1].pattern()?, context.reply.open(), 0);
    for entry in context.keys.iter().filter(|entry| pattern == b"*" || glob::matches(pattern, entry.key())) {
        context.reply.bulk(entry.key());
        count += 1;
    }
    context.reply.close(pending, |reply| reply.array(count));
    Ok(())
}

fn random_key(context: &mut Context<'_>, _: Args<'_>) -> Result {
    /// Where expired keys cannot be removed, there may be no others.
    const HIDDEN_KEYS_TO_TRY: usize = 100;
    let mut tries = 0;
    while let Some(key) = context.keys.random().map(|entry| entry.key().to_vec()) {
        tries += usize::from(context.keys.expiry != slotwise_store::Expiry::Remove);
        if is_live(context, &key) || tries > HIDDEN_KEYS_TO_TRY {
            context.reply.bulk(key);
            return Ok(());
        }
    }
    context.reply.null();
    Ok(())
}
