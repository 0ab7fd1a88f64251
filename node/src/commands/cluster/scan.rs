//! `CLUSTERSCAN`: one cursor over the keys of all shards.
//!
//! A cursor reads `process-{tag}-position`. The tag hashes to the slot that comes next, so clients route the cursor as
//! they would a key. A position means something only to the process that gave it; any other starts the slot afresh.

use std::ops::RangeInclusive;
use std::sync::LazyLock;

use slotwise_cluster::SLOT_COUNT;
use slotwise_resp::key_slot;

use crate::commands::scan::ScanOptions;
use crate::dispatch::{
    Args, Argument, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
};

const START: &[u8] = b"0";

pub static FAMILY: Family = Family {
    group: "cluster",
    category: Category::KEYSPACE,
    commands: &[Command::new("clusterscan", -2, Flags::READONLY.union(Flags::ALL_SLOTS), scan)
        .also(Flags::MOVES_KEYS)
        .keys(&[KeySpec::first(KeyAccess::NOT_KEY)])
        .key_finder(find_cursor)
        .tips(&["nondeterministic_output", "request_policy:special", "response_policy:special"])
        .doc(
            "cursor [MATCH pattern] [COUNT count] [TYPE type] [SLOT slot]",
            "Returns a page of the cluster's keys, and a cursor that routes like a key.",
        )],
};

static THIS_PROCESS: LazyLock<String> = LazyLock::new(|| format!("{:x}", fastrand::u32(1..)));

/// For each slot, three letters that hash to it.
static TAGS: LazyLock<Vec<[u8; 3]>> = LazyLock::new(|| {
    let letters = || (b'0'..=b'z').rev().filter(u8::is_ascii_alphanumeric);
    let mut tags = vec![[0; 3]; SLOT_COUNT.into()];
    for tag in letters().flat_map(|a| letters().flat_map(move |b| letters().map(move |c| [a, b, c]))) {
        tags[usize::from(key_slot(&tag))] = tag;
    }
    tags
});

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
struct Cursor {
    slot: u16,
    position: u64,
}

impl Cursor {
    fn parse(text: &[u8]) -> Option<Self> {
        let (process, rest) = str::from_utf8(text).ok()?.split_once("-{")?;
        let position = rest.split_once("}-")?.1.parse().ok()?;
        Some(Self { slot: key_slot(text), position: if process == *THIS_PROCESS { position } else { 0 } })
    }

    fn text(self) -> String {
        let process = if self.position == 0 { "0" } else { &THIS_PROCESS };
        format!("{process}-{{{}}}-{}", TAGS[usize::from(self.slot)].escape_ascii(), self.position)
    }
}

fn find_cursor(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    if Cursor::parse(args[1]).is_some() {
        found(1, KeyAccess::NOT_KEY);
    }
}

fn scan(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.cluster()?;
    let (options, only_slot) = parse_options(&args[2..])?;
    let slots = only_slot.map_or(0..=SLOT_COUNT - 1, |slot| slot..=slot);
    let mut page = options.page();
    let cursor = match args[1] {
        START => None,
        text => Some(Cursor::parse(text).ok_or(Error::fixed("ERR Invalid cursor"))?),
    };
    if cursor.is_some_and(|cursor| !slots.contains(&cursor.slot)) {
        return Err(Error::new("Cursor slot mismatch with SLOT argument"));
    }
    let slots = match options.pattern.and_then(only_slot_of) {
        Some(slot) => slot.max(*slots.start())..=slot.min(*slots.end()),
        None => slots,
    };
    let next = match cursor {
        _ if slots.is_empty() => None,
        Some(cursor) if cursor.slot > *slots.end() => None,
        Some(cursor) if cursor.slot >= *slots.start() => {
            walk(context, cursor, slots, options.count, |entry| page.offer(entry))?
        }
        _ => Some(Cursor { slot: *slots.start(), position: 0 }),
    };
    let keys = page.live_keys(context);
    context.reply.array(2);
    context.reply.bulk(next.map_or_else(|| START.to_vec(), |next| next.text().into_bytes()));
    context.reply.bulks(keys);
    Ok(())
}

/// The slot of every key that matches, if the pattern fixes the key's tag or the whole key.
fn only_slot_of(pattern: &[u8]) -> Option<u16> {
    let Some(wildcard) = pattern.iter().position(|byte| b"*?[\\".contains(byte)) else {
        return Some(key_slot(pattern));
    };
    let fixed = &pattern[..wildcard];
    let tag = &fixed[fixed.iter().position(|byte| *byte == b'{')? + 1..];
    (tag.iter().position(|byte| *byte == b'}')? > 0).then(|| key_slot(fixed))
}

/// Those of `SCAN`, and the slot.
fn parse_options<'a>(arguments: Args<'a>) -> Result<(ScanOptions<'a>, Option<u16>)> {
    let (mut parsed, mut slot, mut options) = (ScanOptions::new(0), None, Options::new(arguments));
    while let Some(option) = options.next() {
        if !option.is("slot") {
            parsed.read(option, &mut options, None)?;
        } else if slot.replace(super::slot(options.value()?)?).is_some() {
            return Err(Error::new("SLOT option can only be specified once"));
        }
    }
    Ok((parsed, slot))
}

/// Stops when the budget is spent, or at a slot that has to be routed anew.
fn walk(
    context: &Context<'_>,
    start: Cursor,
    slots: RangeInclusive<u16>,
    mut budget: usize,
    mut visit: impl FnMut(&slotwise_store::Entry),
) -> Result<Option<Cursor>> {
    let (cluster, mut position) = (context.cluster()?, start.position);
    for slot in start.slot..=*slots.end() {
        let is_elsewhere = || cluster.route(slot) != cluster.route(start.slot) || context.keys.is_hidden(slot);
        if slot != start.slot && (budget == 0 && context.keys.slot_len(slot) > 0 || is_elsewhere()) {
            return Ok(Some(Cursor { slot, position: 0 }));
        }
        if let Some(position) = context.keys.scan_slot(slot, std::mem::take(&mut position), &mut budget, &mut visit) {
            return Ok(Some(Cursor { slot, position }));
        }
    }
    Ok(None)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_pattern_names_a_slot_only_if_all_its_matches_are_in_it() {
        for pattern in ["b", "{b}*", "x{b}?", "{b}{c}*"] {
            assert_eq!(only_slot_of(pattern.as_bytes()), Some(3300), "{pattern}");
        }
        for pattern in ["b*", "*{b}", "{b*}", "{}{b}*", "\\{b}", "{b"].map(|it| format!("{it}*")) {
            assert_eq!(only_slot_of(pattern.as_bytes()), None, "{pattern}");
        }
    }

    #[test]
    fn a_cursor_leads_to_its_slot_and_keeps_its_position_only_here() {
        for cursor in (0..SLOT_COUNT).map(|slot| Cursor { slot, position: slot.into() }) {
            assert_eq!(Cursor::parse(cursor.text().as_bytes()), Some(cursor));
        }
        assert_eq!(Cursor::parse(b"other-{b}-7"), Some(Cursor { slot: 3300, position: 0 }));
    }
}
