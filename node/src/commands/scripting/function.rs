//! `FUNCTION`: libraries, which are data, and so are saved and replicated.

use std::time::Duration;

use slotwise_resp::{Reply, glob};

use super::{EXCLUSIVE, KILL_TIPS, free, is_lazy_flush};
use crate::client::Origin;
use crate::commands::tips;
use crate::dispatch::{
    Args, Argument, BusyWith, Category, Command, Context, Error, Family, Flags, Options, Result, quoted,
};
use crate::scripting::{CLIENT_LOAD_PATIENCE, Collision, Library, LongRun, TRUSTED_LOAD_PATIENCE};

const ENGINE: &str = "LUA";

pub static FAMILY: Family = Family {
    group: "scripting",
    category: Category::SCRIPTING,
    commands: &[
        Command::new("function|load", -3, EXCLUSIVE.union(Flags::GROW), load)
            .tips(tips::ALL_SHARDS)
            .doc("[REPLACE] code", "Loads a library of functions, and returns its name."),
        Command::new("function|delete", 3, EXCLUSIVE.union(Flags::WRITE), delete)
            .tips(tips::ALL_SHARDS)
            .doc("library", "Removes a library with its functions."),
        Command::new("function|flush", -2, EXCLUSIVE.union(Flags::WRITE), flush)
            .tips(tips::ALL_SHARDS)
            .doc("[ASYNC | SYNC]", "Removes every library."),
        Command::new("function|list", -2, Flags::NOSCRIPT.union(Flags::SHOWS_DATA), list)
            .tips(tips::ORDER_VARIES)
            .doc("[LIBRARYNAME pattern] [WITHCODE]", "Describes the libraries and their functions."),
        Command::new("function|dump", 2, Flags::NOSCRIPT.union(Flags::SHOWS_DATA), dump)
            .doc("", "Returns every library, as one payload."),
        Command::new("function|restore", -3, EXCLUSIVE.union(Flags::GROW), restore)
            .tips(tips::ALL_SHARDS)
            .doc("payload [FLUSH | APPEND | REPLACE]", "Loads the libraries in a payload from FUNCTION DUMP."),
        Command::new("function|kill", 2, EXCLUSIVE.union(Flags::ALLOW_BUSY), kill)
            .tips(KILL_TIPS)
            .doc("", "Ends the function that keeps the node busy, unless it has written."),
        Command::new("function|stats", 2, EXCLUSIVE.union(Flags::ALLOW_BUSY), stats)
            .tips(tips::EACH_SHARD)
            .doc("", "Shows the function that keeps the node busy, and how many are loaded."),
    ],
};

fn patience(context: &Context<'_>) -> Duration {
    if context.session.origin == Origin::Client { CLIENT_LOAD_PATIENCE } else { TRUSTED_LOAD_PATIENCE }
}

fn confirm_change(context: &mut Context<'_>) -> Result {
    context.count_changes(1);
    context.reply.ok();
    Ok(())
}

fn load(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (options, source) = (&args[2..args.len() - 1], args[args.len() - 1]);
    if let Some(unknown) = options.iter().find(|option| !option.is("replace")) {
        return Err(Error::new(format_args!("Unknown option given: {}", quoted(unknown))));
    }
    let collision = if options.is_empty() { Collision::Refuse } else { Collision::Replace };
    let name = context.node.scripts.load_library(source, collision, patience(context))?;
    context.count_changes(1);
    context.reply.bulk(name);
    Ok(())
}

fn delete(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if !context.node.scripts.libraries.lock().remove(&String::from_utf8_lossy(args[2])) {
        return Err(Error::new("Library not found"));
    }
    confirm_change(context)
}

fn flush(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args.len() > 3 {
        return Err(Error::subcommand(args));
    }
    let is_lazy =
        is_lazy_flush(&args[2..]).ok_or(Error::fixed("ERR FUNCTION FLUSH only supports SYNC|ASYNC option"))?;
    free(context, context.node.scripts.take_libraries(), is_lazy);
    confirm_change(context)
}

fn dump(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.bulk(context.node.scripts.dump_libraries());
    Ok(())
}

fn restore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args.len() > 4 {
        return Err(Error::subcommand(args));
    }
    let collision = match args.get(3) {
        None => Collision::Refuse,
        Some(policy) if policy.is("append") => Collision::Refuse,
        Some(policy) if policy.is("replace") => Collision::Replace,
        Some(policy) if policy.is("flush") => Collision::ReplaceAll,
        _ => return Err(Error::new("Wrong restore policy given, value should be either FLUSH, APPEND or REPLACE.")),
    };
    context.node.scripts.restore_libraries(args[2], collision, patience(context))?;
    confirm_change(context)
}

fn list(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (mut options, mut with_code) = (Options::new(&args[2..]), false);
    let mut pattern: Option<&[u8]> = None;
    while let Some(option) = options.next() {
        if option.is("withcode") && !with_code {
            with_code = true;
        } else if option.is("libraryname") && pattern.is_none() {
            pattern = Some(options.next().ok_or(Error::fixed("ERR library name argument was not given"))?);
        } else {
            return Err(Error::new(format_args!("Unknown argument {}", quoted(option))));
        }
    }
    let libraries = context.node.scripts.libraries.lock();
    let pattern = pattern.map(Argument::pattern).transpose()?;
    let is_wanted = |name: &str| pattern.is_none_or(|pattern| glob::matches_ignoring_case(pattern, name.as_bytes()));
    let wanted: Vec<&Library> = libraries.iter().filter(|library| is_wanted(&library.name)).collect();
    context.reply.array(wanted.len());
    for library in wanted {
        describe(context.reply, library, with_code);
    }
    Ok(())
}

fn describe(reply: &mut Reply, library: &Library, with_code: bool) {
    reply.map(3 + usize::from(with_code));
    for text in ["library_name", &*library.name, "engine", ENGINE, "functions"] {
        reply.bulk(text);
    }
    reply.array(library.functions.len());
    for signature in library.functions.iter().map(|function| &function.signature) {
        reply.map(3);
        reply.bulk("name");
        reply.bulk(&signature.name);
        reply.bulk("description");
        reply.bulk_or_null(signature.description.as_ref());
        reply.bulk("flags");
        reply.set(signature.flags.words().count());
        signature.flags.words().for_each(|word| reply.simple(word));
    }
    if with_code {
        reply.bulk("library_code");
        reply.bulk(&library.source);
    }
}

fn kill(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.node.scripts.kill(BusyWith::Function, &context.node.busy)?;
    context.reply.ok();
    Ok(())
}

fn stats(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (node, reply) = (context.node, &mut *context.reply);
    reply.map(2);
    reply.bulk("running_script");
    match node.scripts.long_run.lock().as_ref() {
        None => reply.null(),
        Some(long_run) if long_run.kind == BusyWith::Function => describe_run(reply, long_run),
        Some(_) => return Err(node.busy.error()),
    }
    let libraries = node.scripts.libraries.lock();
    reply.bulk("engines");
    reply.map(1);
    reply.bulk(ENGINE);
    reply.map(2);
    reply.bulk("libraries_count");
    reply.count(libraries.library_count());
    reply.bulk("functions_count");
    reply.count(libraries.function_count());
    Ok(())
}

fn describe_run(reply: &mut Reply, long_run: &LongRun) {
    let command = long_run.command.slices();
    reply.map(3);
    reply.bulk("name");
    reply.bulk(command[1]);
    reply.bulk("command");
    reply.bulks(command);
    reply.bulk("duration_ms");
    reply.integer(long_run.started.elapsed().as_millis() as i64);
}
