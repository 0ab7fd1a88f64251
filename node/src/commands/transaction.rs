//! Transactions. Queueing, and the checks that `EXEC` repeats, are in `dispatch`.

use slotwise_store::Entry;

use crate::access;
use crate::dispatch::{
    Args, Caller, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Request, Result,
};
use crate::interest::Watches;

const CONTROL: Flags = Flags::ANY_STATE.union(Flags::NOSCRIPT);
const QUICK: Flags = CONTROL.union(Flags::FAST).union(Flags::ALLOW_BUSY);

pub static FAMILY: Family = Family {
    group: "transactions",
    category: Category::TRANSACTION,
    commands: &[
        Command::new("multi", 1, QUICK.union(Flags::NO_MULTI), begin).doc("", "Starts queueing commands."),
        Command::new("exec", 1, CONTROL.union(Flags::SKIP_COMMANDLOG).union(Flags::UNQUEUED), execute)
            .doc("", "Runs the queued commands as one, unless a watched key has changed."),
        Command::new("discard", 1, QUICK.union(Flags::UNQUEUED), discard).doc("", "Drops the queued commands."),
        Command::new("watch", -2, QUICK.union(Flags::NO_MULTI), watch)
            .keys(&[KeySpec::all_from(1, KeyAccess::RO)])
            .doc("key [key ...]", "Makes the next transaction depend on these keys staying as they are."),
        Command::new("unwatch", 1, QUICK, unwatch).doc("", "Stops watching keys."),
    ],
};

fn begin(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.session.transaction = Some(Box::default());
    context.reply.ok();
    Ok(())
}

fn discard(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.session.transaction.as_ref().ok_or(Error::fixed("ERR DISCARD without MULTI"))?;
    context.end_transaction();
    context.reply.ok();
    Ok(())
}

fn execute(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let are_intact = Watches::are_intact(context.session, context.keys.now_ms);
    if context.session.watched.len() > 0 {
        context.session.ran |= Flags::SHOWS_DATA;
    }
    let transaction = context.session.transaction.take().ok_or(Error::fixed("ERR EXEC without MULTI"))?;
    context.end_transaction();
    if transaction.is_doomed {
        return Err(Error::fixed("EXECABORT Transaction discarded because of previous errors."));
    }
    if !are_intact {
        context.reply.null_array();
        return Ok(());
    }
    context.reply.array(transaction.queued.len());
    context.caller = Caller::Transaction;
    for queued in &transaction.queued {
        let args = queued.slices();
        let request = Request::new(context.node, &args);
        match access::check(context, &request) {
            Ok(()) => drop(context.call(&request)),
            Err(denial) => context.reply_error(&denial),
        }
    }
    context.caller = Caller::Client;
    Ok(())
}

fn watch(context: &mut Context<'_>, args: Args<'_>) -> Result {
    for key in &args[1..] {
        let mut expiry_ms = None;
        if !context.is_locked_out {
            // A key that has expired goes first, so that its removal does not count as a change.
            if context.keys.expiry == slotwise_store::Expiry::Remove {
                context.keys.contains(key);
                context.pass_on_side_effects();
            }
            expiry_ms = context.keys.peek(key).and_then(Entry::expiry_ms);
        }
        context.node.interest.watches.add(context.session, key, expiry_ms);
    }
    context.reply.ok();
    Ok(())
}

fn unwatch(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.node.interest.watches.clear(context.session);
    context.reply.ok();
    Ok(())
}
