//! `SCRIPT`: the cache of scripts.

use super::{EXCLUSIVE, KILL_TIPS, free, is_lazy_flush};
use crate::commands::tips;
use crate::dispatch::{Args, Argument, BusyWith, Category, Command, Context, Error, Family, Flags, Result};
use crate::scripting::parse_digest;

pub static FAMILY: Family = Family {
    group: "scripting",
    category: Category::SCRIPTING,
    commands: &[
        Command::new("script|load", 3, EXCLUSIVE.union(Flags::STALE), load)
            .tips(tips::ALL_NODES)
            .doc("script", "Caches a script until the next flush, and returns its SHA-1."),
        Command::new("script|exists", -3, Flags::NOSCRIPT.union(Flags::STALE), exists)
            .tips(&["request_policy:all_shards", "response_policy:agg_logical_and"])
            .doc("sha1 [sha1 ...]", "Says which of these scripts are cached."),
        Command::new("script|show", 3, Flags::NOSCRIPT.union(Flags::STALE), show)
            .doc("sha1", "Returns the source of a cached script."),
        Command::new("script|flush", -2, EXCLUSIVE.union(Flags::STALE), flush)
            .tips(tips::ALL_NODES)
            .doc("[ASYNC | SYNC]", "Empties the cache of scripts."),
        Command::new("script|kill", 2, EXCLUSIVE.union(Flags::ALLOW_BUSY), kill)
            .tips(KILL_TIPS)
            .doc("", "Ends the script that keeps the node busy, unless it has written."),
        Command::new("script|debug", -3, Flags::NOSCRIPT, debug)
            .doc("NO", "Accepts only NO: there is no Lua debugger."),
    ],
};

fn load(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (digest, _) = context.node.scripts.add(context, args[2], true)?;
    context.reply.bulk(digest);
    Ok(())
}

fn exists(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let cache = context.node.scripts.cache.lock();
    context.reply.array(args.len() - 2);
    for text in &args[2..] {
        context.reply.flag(parse_digest(text).is_some_and(|digest| cache.get(&digest).is_some()));
    }
    Ok(())
}

fn show(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let cache = context.node.scripts.cache.lock();
    let script = parse_digest(args[2]).and_then(|digest| cache.get(&digest));
    context.reply.bulk(&script.ok_or(Error::fixed("NOSCRIPT No matching script."))?.source);
    Ok(())
}

fn flush(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let is_lazy = is_lazy_flush(&args[2..]).ok_or(Error::fixed("ERR SCRIPT FLUSH only support SYNC|ASYNC option"))?;
    let cache = std::mem::take(&mut *context.node.scripts.cache.lock());
    free(context, cache, is_lazy);
    context.reply.ok();
    Ok(())
}

fn kill(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.node.scripts.kill(BusyWith::Script, &context.node.busy)?;
    context.reply.ok();
    Ok(())
}

fn debug(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args[2].is("yes") || args[2].is("sync") {
        return Err(Error::new("Slotwise has no Lua debugger, so only SCRIPT DEBUG NO is accepted"));
    }
    if !args[2].is("no") {
        return Err(Error::new("Use SCRIPT DEBUG YES/SYNC/NO"));
    }
    context.reply.ok();
    Ok(())
}
