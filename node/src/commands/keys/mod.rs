//! Keys of any type.

pub mod databases;
pub mod dump;
pub mod migrate;
pub mod object;

use super::tips;
use crate::dispatch::{
    Args, Argument, Category, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
};

const ALL_REMOVED: &[KeySpec] = &[KeySpec::all_from(1, KeyAccess::REMOVE)];
const ALL_SEEN: &[KeySpec] = &[KeySpec::all_from(1, KeyAccess::RO)];

const SAME_KEY: Error = Error::fixed("ERR source and destination objects are the same");

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("del", -2, Flags::WRITE, delete)
            .keys(ALL_REMOVED)
            .tips(tips::SPLIT_AND_SUM)
            .doc("key [key ...]", "Deletes keys. Big values are freed in the background."),
        Command::new("unlink", -2, Flags::WRITE_FAST, delete)
            .keys(ALL_REMOVED)
            .tips(tips::SPLIT_AND_SUM)
            .doc("key [key ...]", "The same as DEL."),
        Command::new("exists", -2, Flags::READ_FAST, exists)
            .keys(ALL_SEEN)
            .tips(tips::SPLIT_AND_SUM)
            .doc("key [key ...]", "Counts how many of these keys exist."),
        Command::new("touch", -2, Flags::READ_FAST, touch)
            .keys(ALL_SEEN)
            .tips(tips::SPLIT_AND_SUM)
            .doc("key [key ...]", "Marks keys as used, and counts those that exist."),
        Command::new("type", 2, Flags::READ_FAST, kind)
            .keys(&[KeySpec::first(KeyAccess::RO)])
            .doc("key", "Names the type that a key holds."),
        Command::new("rename", 3, Flags::WRITE, rename)
            .keys(&[KeySpec::first(KeyAccess::TAKE), KeySpec::at(2, KeyAccess::OVERWRITE)])
            .doc("key newkey", "Gives a key another name, replacing what had it."),
        Command::new("renamenx", 3, Flags::WRITE_FAST, rename_if_free)
            .keys(&[KeySpec::first(KeyAccess::TAKE), KeySpec::at(2, KeyAccess::OW.union(KeyAccess::INSERT))])
            .doc("key newkey", "Gives a key another name, unless that is taken."),
        Command::new("copy", -3, Flags::GROW, copy)
            .keys(&[KeySpec::first(KeyAccess::READ), KeySpec::at(2, KeyAccess::OVERWRITE)])
            .doc("source destination [DB db] [REPLACE]", "Copies a key with its expiry."),
        Command::new("move", 3, Flags::WRITE_FAST, move_to_database)
            .keys(&[KeySpec::first(KeyAccess::READ_EDIT)])
            .doc("key db", "Moves a key to another database, unless it is taken there."),
    ],
};

fn delete(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut deleted = 0;
    for key in &args[1..] {
        if context.keys.remove(key).is_some() {
            context.changed(key, Change::Generic, "del");
            deleted += 1;
        }
    }
    context.reply.count(deleted);
    Ok(())
}

fn exists(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(args[1..].iter().filter(|key| context.keys.inspect(key).is_some()).count());
    Ok(())
}

fn touch(context: &mut Context<'_>, args: Args<'_>) -> Result {
    // It is meant even for a client whose other commands leave no trace.
    let clock = context.keys.clock.replace(context.access_clock());
    context.reply.count(args[1..].iter().filter(|key| context.keys.read(key).is_some()).count());
    context.keys.clock = clock;
    Ok(())
}

fn kind(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.simple(context.keys.inspect(args[1]).map_or("none", |entry| entry.kind().name()));
    Ok(())
}

fn rename(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.keys.contains(args[1]).then_some(()).ok_or(Error::NO_SUCH_KEY)?;
    if args[1] != args[2] {
        relocate(context, args[1], (context.keys.db, args[2]), ["rename_from", "rename_to"]);
    }
    context.reply.ok();
    Ok(())
}

fn rename_if_free(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.keys.contains(args[1]).then_some(()).ok_or(Error::NO_SUCH_KEY)?;
    let is_free = !context.keys.contains(args[2]);
    if is_free {
        relocate(context, args[1], (context.keys.db, args[2]), ["rename_from", "rename_to"]);
    }
    context.reply.flag(is_free);
    Ok(())
}

fn move_to_database(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (key, db) = (args[1], context.database(args[2])?);
    if db == context.keys.db {
        return Err(SAME_KEY);
    }
    let can_move = context.keys.contains(key) && !in_database(context, db, |context| context.keys.contains(key));
    if can_move {
        relocate(context, key, (db, key), ["move_from", "move_to"]);
    }
    context.reply.flag(can_move);
    Ok(())
}

fn relocate(context: &mut Context<'_>, key: &[u8], (db, new_key): (u32, &[u8]), events: [&'static str; 2]) {
    let Some(entry) = context.keys.remove(key) else { return };
    in_database(context, db, |context| {
        context.keys.remove(new_key);
        context.keys.put(new_key, entry.value(), entry.expiry_ms()).set_access(entry.access());
    });
    context.changed(key, Change::Generic, events[0]);
    in_database(context, db, |context| {
        context.touched(new_key);
        context.notify(new_key, Change::Generic, events[1]);
    });
}

fn copy(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (source, destination, mut db, mut replaces) = (args[1], args[2], context.keys.db, false);
    let mut options = Options::new(&args[3..]);
    while let Some(option) = options.next() {
        match () {
            () if option.is("replace") => replaces = true,
            () if option.is("db") => db = context.database(options.value()?)?,
            () => return Err(Error::SYNTAX),
        }
    }
    if db == context.keys.db && source == destination {
        return Err(SAME_KEY);
    }
    let copied = context.keys.read(source).map(|entry| (entry.value().into_owned(), entry.expiry_ms()));
    let is_copied = in_database(context, db, |context| {
        let Some((value, expiry_ms)) = copied.filter(|_| replaces || !context.keys.contains(destination)) else {
            return false;
        };
        context.keys.remove(destination);
        context.keys.put(destination, value, expiry_ms);
        context.changed(destination, Change::Generic, "copy_to");
        true
    });
    context.reply.flag(is_copied);
    Ok(())
}

fn in_database<T>(context: &mut Context<'_>, db: u32, work: impl FnOnce(&mut Context<'_>) -> T) -> T {
    let selected = std::mem::replace(&mut context.keys.db, db);
    let result = work(context);
    context.keys.db = selected;
    result
}
