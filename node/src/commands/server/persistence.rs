//! Saving a snapshot, and rewriting the append-only file.

use crate::client::Suspension;
use crate::commands::tips;
use crate::dispatch::{Args, Argument, Caller, Category, Command, Context, Error, Family, Flags, Result};
use crate::persistence::{aof, start_save};

const SAVE: Flags = Flags::ADMIN.union(Flags::NOSCRIPT).union(Flags::ALL_SLOTS);

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("save", 1, SAVE.union(Flags::NO_MULTI), save)
            .doc("", "Writes a snapshot, and replies when it is on disk. Other clients go on."),
        Command::new("bgsave", -1, SAVE, save_in_background).doc("[SCHEDULE | CANCEL]", "Starts writing a snapshot."),
        Command::new("bgrewriteaof", 1, SAVE, rewrite_in_background)
            .doc("", "Starts replacing the append-only file with a snapshot."),
        Command::new("lastsave", 1, Flags::ANY_STATE.union(Flags::FAST), last_save)
            .category(Category::ADMIN.union(Category::DANGEROUS))
            .tips(tips::VARIES)
            .doc("", "Returns the Unix time of the last snapshot."),
    ],
};

fn begin_save(context: &mut Context<'_>) -> Result {
    match start_save(context.node, &mut context.keys) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Error::new("Background save already in progress")),
        Err(cause) => Err(Error::new(format_args!("Cannot start a save: {cause}"))),
    }
}

fn save(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let persistence = &context.node.persistence;
    let before = persistence.status();
    begin_save(context)?;
    context.session.next = Some(Suspension::until(None, move |reply, _| {
        let status = persistence.status();
        match status.attempts > before.attempts {
            true if status.successes > before.successes => reply.ok(),
            true => reply.error("ERR The snapshot was not saved; the log says why"),
            false => return false,
        }
        true
    }));
    Ok(())
}

fn save_in_background(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let persistence = &context.node.persistence;
    let answer = match args[1..] {
        [option] if option.is("cancel") => match (persistence.cancel_save(), persistence.unschedule_save()) {
            (true, _) => "Background saving cancelled",
            (_, true) => "Scheduled background saving cancelled",
            _ => return Err(Error::new("Background saving is currently not in progress or scheduled")),
        },
        [option] if !option.is("schedule") => return Err(Error::SYNTAX),
        [_, _, ..] => return Err(Error::SYNTAX),
        // A snapshot from the middle of a transaction would hold half of it.
        _ if context.caller != Caller::Client => {
            persistence.schedule_save();
            "Background saving scheduled"
        }
        _ => begin_save(context).map(|()| "Background saving started")?,
    };
    context.reply.simple(answer);
    Ok(())
}

fn rewrite_in_background(context: &mut Context<'_>, _: Args<'_>) -> Result {
    const IS_RUNNING: Error = Error::fixed("ERR Background append only file rewriting already in progress");
    let node = context.node;
    if node.aof.status().rewriting_since.is_some() {
        return Err(IS_RUNNING);
    }
    if context.caller != Caller::Client {
        node.aof.schedule_rewrite();
        context.reply.simple("Background append only file rewriting scheduled");
        return Ok(());
    }
    let has_started = aof::start_rewrite(node, &mut context.keys)
        .map_err(|cause| Error::new(format_args!("Cannot start a rewrite: {cause}")))?;
    has_started.then(|| context.reply.simple("Background append only file rewriting started")).ok_or(IS_RUNNING)
}

fn last_save(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.integer(context.node.persistence.status().saved_at_seconds);
    Ok(())
}
