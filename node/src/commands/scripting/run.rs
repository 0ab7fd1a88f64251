//! `EVAL`, `EVALSHA` and `FCALL`, and their read-only forms.

use slotwise_lua::ScriptFlags;

use super::EXCLUSIVE;
use crate::dispatch::{
    Args, BusyWith, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, KeySteps, Result,
};
use crate::node::Node;
use crate::scripting::{Invocation, parse_digest, parse_script};

const RUNS: Flags = EXCLUSIVE.union(Flags::SKIP_MONITOR).union(Flags::NO_MANDATORY_KEYS).union(Flags::STALE);
const MAY_WRITE: Flags = RUNS.union(Flags::MAY_REPLICATE).union(Flags::SHOWS_DATA);
const READS: Flags = RUNS.union(Flags::READONLY);

const CHANGED_KEYS: &[KeySpec] = &[KeySpec::at(2, KeyAccess::READ_EDIT).steps(KeySteps::Counted { step: 1 })];
const READ_KEYS: &[KeySpec] = &[KeySpec::at(2, KeyAccess::READ).steps(KeySteps::Counted { step: 1 })];

const BY_SOURCE: &str = "script numkeys [key ...] [arg ...]";
const BY_DIGEST: &str = "sha1 numkeys [key ...] [arg ...]";
const BY_NAME: &str = "function numkeys [key ...] [arg ...]";

pub static FAMILY: Family = Family {
    group: "scripting",
    category: Category::SCRIPTING,
    commands: &[
        Command::new("eval", -3, MAY_WRITE, eval::<false>)
            .keys(CHANGED_KEYS)
            .flags_finder(flags_of_source)
            .doc(BY_SOURCE, "Runs a Lua script, with no other command in between."),
        Command::new("eval_ro", -3, READS, eval::<true>)
            .keys(READ_KEYS)
            .flags_finder(flags_of_source)
            .doc(BY_SOURCE, "Runs a Lua script that may not write."),
        Command::new("evalsha", -3, MAY_WRITE, eval_cached::<false>)
            .keys(CHANGED_KEYS)
            .flags_finder(flags_of_cached)
            .doc(BY_DIGEST, "Runs a cached script."),
        Command::new("evalsha_ro", -3, READS, eval_cached::<true>)
            .keys(READ_KEYS)
            .flags_finder(flags_of_cached)
            .doc(BY_DIGEST, "Runs a cached script that may not write."),
        Command::new("fcall", -3, MAY_WRITE, call_function::<false>)
            .keys(CHANGED_KEYS)
            .flags_finder(flags_of_function)
            .doc(BY_NAME, "Runs a function from a loaded library."),
        Command::new("fcall_ro", -3, READS, call_function::<true>)
            .keys(READ_KEYS)
            .flags_finder(flags_of_function)
            .doc(BY_NAME, "Runs a function that is declared not to write."),
    ],
};

/// Clients that fall back to `EVAL` match on this.
const NO_SCRIPT: Error = Error::fixed("NOSCRIPT No matching script.");

fn eval<const IS_READ_ONLY: bool>(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let invocation = Invocation::parse(args, BusyWith::Script, IS_READ_ONLY)?;
    let (_, script) = context.node.scripts.add(context, args[1], false)?;
    invocation.run(context, &script.chunk, script.flags)
}

fn eval_cached<const IS_READ_ONLY: bool>(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let digest = parse_digest(args[1]).ok_or(NO_SCRIPT)?;
    let invocation = Invocation::parse(args, BusyWith::Script, IS_READ_ONLY)?;
    let script = context.node.scripts.cache.lock().touch(&digest).ok_or(NO_SCRIPT)?;
    invocation.run(context, &script.chunk, script.flags)
}

fn call_function<const IS_READ_ONLY: bool>(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let function = context.node.scripts.libraries.lock().function(args[1]).cloned();
    let function = function.ok_or(Error::fixed("ERR Function not found"))?;
    let invocation = Invocation::parse(args, BusyWith::Function, IS_READ_ONLY)?;
    invocation.run(context, &function.chunk, Some(function.signature.flags))
}

fn flags_of_source(_: &Node, flags: Flags, args: Args<'_>) -> Flags {
    parse_script(args[1]).map_or(flags, |(declared, _)| refine(flags, declared))
}

fn flags_of_cached(node: &Node, flags: Flags, args: Args<'_>) -> Flags {
    let Some(digest) = parse_digest(args[1]) else { return flags };
    node.scripts.cache.lock().get(&digest).map_or(flags, |script| refine(flags, script.flags))
}

fn flags_of_function(node: &Node, flags: Flags, args: Args<'_>) -> Flags {
    let libraries = node.scripts.libraries.lock();
    libraries.function(args[1]).map_or(flags, |function| refine(flags, Some(function.signature.flags)))
}

/// A script that declares flags is admitted or refused as a whole. Any other is checked command by command.
fn refine(mut flags: Flags, declared: Option<ScriptFlags>) -> Flags {
    let Some(declared) = declared else { return flags.difference(Flags::STALE) };
    let writes = !declared.contains(ScriptFlags::NO_WRITES);
    flags.remove(Flags::MAY_REPLICATE);
    flags.insert(if writes { Flags::WRITE } else { Flags::READONLY });
    flags.set(Flags::DENYOOM, writes && !declared.contains(ScriptFlags::ALLOW_OOM));
    flags.set(Flags::STALE, declared.contains(ScriptFlags::ALLOW_STALE));
    flags
}
