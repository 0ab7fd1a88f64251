//! Whole databases.

use crate::client::Origin;
use crate::commands::tips;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};

const REPLACE: Flags = Flags::WRITE.union(Flags::ALL_SLOTS);

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("dbsize", 1, Flags::READ_FAST.union(Flags::ALL_SLOTS), size)
            .tips(&["request_policy:all_shards", "response_policy:agg_sum"])
            .doc("", "Counts the keys of the selected database."),
        Command::new("flushdb", -1, REPLACE, |context, args| flush(context, args, Some(context.keys.db)))
            .category(Category::DANGEROUS)
            .tips(tips::ALL_SHARDS)
            .doc("[ASYNC | SYNC]", "Deletes every key of the selected database."),
        Command::new("flushall", -1, REPLACE, flush_all)
            .category(Category::DANGEROUS)
            .tips(tips::ALL_SHARDS)
            .doc("[ASYNC | SYNC]", "Deletes every key of every database."),
        Command::new("swapdb", 3, REPLACE.union(Flags::FAST), swap)
            .category(Category::DANGEROUS)
            .doc("db1 db2", "Exchanges the contents of two databases."),
    ],
};

fn size(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.count(context.keys.counts(context.keys.db).keys);
    Ok(())
}

fn flush_all(context: &mut Context<'_>, args: Args<'_>) -> Result {
    flush(context, args, None)?;
    // Otherwise a restart would bring the keys back.
    context.node.persistence.cancel_save();
    context.node.persistence.note_replaced();
    Ok(())
}

fn flush(context: &mut Context<'_>, args: Args<'_>, only: Option<u32>) -> Result {
    let in_background = match args {
        [_] => true,
        [_, mode] if mode.is("async") || mode.is("sync") => mode.is("async"),
        _ => return Err(Error::SYNTAX),
    };
    context.node.migrations.cancel_all("Data was flushed");
    context.replacing_databases(only.as_ref().map(std::slice::from_ref));
    let keys = context.keys.flush(only, in_background);
    context.count_changes(keys);
    context.replicate(args);
    context.reply.ok();
    Ok(())
}

fn swap(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if context.is_bound_to_slots() && context.session.origin == Origin::Client {
        return Err(Error::new("SWAPDB is not allowed in cluster mode"));
    }
    for (argument, ordinal) in args[1..].iter().zip(["first", "second"]) {
        argument
            .integer_in(i32::MIN.into()..=i32::MAX.into())
            .map_err(|_| Error::new(format_args!("invalid {ordinal} DB index")))?;
    }
    let [first, second] = [context.database(args[1])?, context.database(args[2])?];
    if first != second {
        context.replacing_databases(Some(&[first, second]));
        context.keys.swap_databases(first, second);
    }
    context.count_changes(1);
    context.reply.ok();
    Ok(())
}
