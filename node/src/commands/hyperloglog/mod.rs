//! Commands that estimate how many distinct elements there have been, in strings that Redis can read too.

mod dense;
mod registers;
mod self_test;
mod sketch;
mod sparse;

use slotwise_config::Change;
use slotwise_store::{Entry, Keys, Value};

use self::registers::{Observation, REGISTER_COUNT, Registers};
use self::sketch::{Draft, Sketch};
use self::sparse::Corrupt;
use crate::dispatch::{
    Args, Argument, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result, quoted,
};

/// Returns the value, and may rewrite it without changing its meaning.
const READ_AND_TIDY: KeyAccess = KeyAccess::RW.union(KeyAccess::ACCESS);

pub static FAMILY: Family = Family {
    group: "hyperloglog",
    category: Category::HYPERLOGLOG,
    commands: &[
        Command::new("pfadd", -2, Flags::GROW_FAST, pfadd)
            .keys(&[KeySpec::first(KeyAccess::ADD)])
            .doc("key [element ...]", "Shows elements to a HyperLogLog, and says whether that changed it."),
        Command::new("pfcount", -2, Flags::READONLY.union(Flags::MAY_REPLICATE), pfcount)
            .keys(&[KeySpec::all_from(1, READ_AND_TIDY)])
            .doc("key [key ...]", "Estimates how many distinct elements these HyperLogLogs have seen between them."),
        Command::new("pfmerge", -2, Flags::GROW, pfmerge)
            .keys(&[KeySpec::first(KeyAccess::ADD.union(KeyAccess::ACCESS)), KeySpec::all_from(2, KeyAccess::READ)])
            .doc("destkey [sourcekey ...]", "Adds all that other HyperLogLogs have seen to the first."),
        Command::new("pfdebug", 3, Flags::GROW.union(Flags::ADMIN), pfdebug)
            .keys(&[KeySpec::at(2, READ_AND_TIDY)])
            .doc(
                "<GETREG key | DECODE key | ENCODING key | TODENSE key | SIMD <ON | OFF>>",
                "Shows or changes how a HyperLogLog is stored. SIMD has no effect.",
            ),
        Command::new("pfselftest", 1, Flags::ADMIN, pfselftest)
            .doc("", "Checks the HyperLogLog encodings, and the accuracy of the estimate."),
    ],
};

impl From<Corrupt> for Error {
    fn from(_: Corrupt) -> Self {
        Self::fixed("INVALIDOBJ Corrupted HLL object detected")
    }
}

fn pfadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let max_sparse_bytes = context.settings.hll_sparse_max_bytes as usize;
    let mut changes = 0_usize;
    let entry = context.keys.write_or(args[1], || {
        changes += 1;
        Value::owned_string(Draft::empty().into_bytes())
    });
    let observations = args[2..].iter().map(|element| Observation::of(element));
    if open(entry)?.is_dense() {
        let bytes = entry.grow_string(0)?;
        changes += observations.filter(|seen| sketch::raise_dense(bytes, *seen)).count();
    } else {
        let mut draft = open(entry)?.to_draft()?;
        changes += observations.filter(|seen| draft.raise(*seen, max_sparse_bytes)).count();
        if changes > 0 {
            store(entry, draft);
        }
    }
    if changes > 0 {
        context.changed(args[1], Change::String, "pfadd");
        context.count_changes(changes - 1);
    }
    context.reply.flag(changes > 0);
    Ok(())
}

fn pfcount(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let count = match &args[1..] {
        [key] => count_and_cache(context, key)?,
        names => registers::estimate(&union_of(&mut context.keys, names)?.0),
    };
    context.reply.integer(count);
    Ok(())
}

/// The cache is part of the string, so filling it is a change that replicas and watchers hear of.
fn count_and_cache(context: &mut Context<'_>, key: &[u8]) -> Result<i64> {
    let Some(entry) = context.keys.read(key) else { return Ok(0) };
    let stored = open(entry)?;
    if let Some(count) = stored.cached_count() {
        return Ok(count);
    }
    let count = stored.count()?;
    if let Some(entry) = context.keys.write(key) {
        sketch::cache_count(entry.grow_string(0)?, count);
        context.count_changes(1);
        context.touched(key);
    }
    Ok(count)
}

fn pfmerge(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let max_sparse_bytes = context.settings.hll_sparse_max_bytes as usize;
    let (union, is_any_dense) = union_of(&mut context.keys, &args[1..])?;
    let entry = context.keys.write_or(args[1], || Value::owned_string(Draft::empty().into_bytes()));
    let mut draft = open(entry)?.to_draft()?;
    if is_any_dense {
        draft.make_dense();
    }
    draft.absorb(&union, max_sparse_bytes);
    store(entry, draft);
    context.changed(args[1], Change::String, "pfadd");
    context.reply.ok();
    Ok(())
}

fn pfdebug(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (action, key) = (args[1], args[2]);
    if action.is("simd") {
        if !args[2].is("on") && !args[2].is("off") {
            return Err(Error::fixed("ERR Argument must be ON or OFF"));
        }
        context.reply.simple("disabled");
        return Ok(());
    }
    let entry = context.keys.write(key).ok_or(Error::fixed("ERR The specified key does not exist"))?;
    let stored = open(entry)?;
    let was_dense = stored.is_dense();
    if action.is("encoding") {
        context.reply.simple(if was_dense { "dense" } else { "sparse" });
    } else if action.is("decode") {
        if was_dense {
            return Err(Error::fixed("ERR HLL encoding is not sparse"));
        }
        let runs: Vec<String> = sparse::runs(stored.body()).take(REGISTER_COUNT).map(|run| run.to_string()).collect();
        context.reply.bulk(runs.join(" "));
    } else if action.is("todense") || action.is("getreg") {
        let mut draft = stored.to_draft()?;
        if action.is("todense") {
            context.reply.flag(!was_dense);
        } else {
            context.reply.array(REGISTER_COUNT);
            for rank in stored.registers()? {
                context.reply.integer(i64::from(rank));
            }
        }
        if !was_dense {
            draft.make_dense();
            store(entry, draft);
            context.count_changes(1);
            context.touched(key);
        }
    } else {
        return Err(Error::new(format_args!("Unknown PFDEBUG subcommand '{}'", quoted(action))));
    }
    Ok(())
}

fn pfselftest(context: &mut Context<'_>, _: Args<'_>) -> Result {
    self_test::run().map_err(|failure| Error::with_code("TESTFAILED", failure))?;
    context.reply.ok();
    Ok(())
}

fn open(entry: &Entry) -> Result<Sketch<'_>> {
    Sketch::parse(entry.as_string()?).ok_or(Error::fixed("WRONGTYPE Key is not a valid HyperLogLog string value."))
}

fn store(entry: &mut Entry, draft: Draft) {
    let mut bytes = draft.into_bytes();
    bytes.shrink_to_fit();
    entry.set_value(Value::owned_string(bytes));
}

/// The registers of all these keys together, and whether any of them is dense.
fn union_of(keys: &mut Keys<'_>, names: Args<'_>) -> Result<(Registers, bool)> {
    let (mut union, mut is_any_dense) = ([0; REGISTER_COUNT], false);
    for name in names {
        if let Some(entry) = keys.read(name) {
            let stored = open(entry)?;
            stored.merge_into(&mut union)?;
            is_any_dense |= stored.is_dense();
        }
    }
    Ok((union, is_any_dense))
}
