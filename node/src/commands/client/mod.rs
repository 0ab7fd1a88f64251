//! `CLIENT`: this connection's options, and finding, pausing and closing others.

mod filter;
mod tracking;

use std::time::Instant;

use self::filter::Filter;
use super::tips;
use crate::client::{Interruption, Listing, Next, PauseReason, ReplyMode};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, quoted};

const OWN: Flags = Flags::ANY_STATE.union(Flags::NOSCRIPT);
const SETTING: Flags = OWN.union(Flags::ALLOW_BUSY);

pub static FAMILY: Family = Family {
    group: "connection",
    category: Category::CONNECTION,
    commands: &[
        Command::new("client|id", 2, SETTING, id).doc("", "Returns this connection's number."),
        Command::new("client|getname", 2, SETTING, name).doc("", "Returns this connection's name."),
        Command::new("client|setname", 3, SETTING, set_name)
            .tips(tips::ALL_NODES)
            .doc("name", "Names this connection."),
        Command::new("client|setinfo", 4, SETTING, set_info)
            .tips(tips::ALL_NODES)
            .doc("LIB-NAME name | LIB-VER version", "Says which library makes this connection."),
        Command::new("client|capa", -3, SETTING, declare_capabilities)
            .doc("capability [capability ...]", "Declares what this client understands: only `redirect` is known."),
        Command::new("client|reply", 3, SETTING.union(Flags::NO_MULTI), set_reply_mode)
            .doc("ON | OFF | SKIP", "Turns replies on or off, or skips the next."),
        Command::new("client|no-evict", 3, SETTING.union(Flags::ADMIN), set_no_evict)
            .doc("ON | OFF", "Exempts this connection from maxmemory-clients."),
        Command::new("client|no-touch", 3, SETTING, set_no_touch)
            .doc("ON | OFF", "Keeps this connection's commands from counting as uses of keys."),
        Command::new("client|import-source", 3, OWN, set_import_source)
            .doc("ON | OFF", "Lets this connection see expired keys, in import-mode."),
        Command::new("client|info", 2, OWN, info).tips(tips::VARIES).doc("", "Describes this connection."),
        Command::new("client|list", -2, Flags::OPERATE, list)
            .tips(tips::VARIES)
            .doc("[filter value ...]", "Describes the connections that match."),
        Command::new("client|kill", -3, Flags::OPERATE, kill)
            .doc("address | filter value [filter value ...]", "Closes the connections that match."),
        Command::new("client|unblock", -3, Flags::OPERATE, unblock)
            .doc("id [TIMEOUT | ERROR]", "Ends another connection's blocking command."),
        Command::new("client|pause", -3, Flags::OPERATE.union(Flags::ALL_SLOTS), pause)
            .doc("ms [WRITE | ALL]", "Holds clients' commands for a while."),
        Command::new("client|unpause", 2, Flags::OPERATE, unpause).doc("", "Ends a CLIENT PAUSE."),
        Command::new("client|tracking", -3, OWN, tracking::configure).doc(
            "<ON | OFF> [REDIRECT id] [PREFIX prefix ...] [BCAST] [OPTIN] [OPTOUT] [NOLOOP]",
            "Asks to be told when cached keys change.",
        ),
        Command::new("client|caching", 3, SETTING, tracking::caching)
            .doc("YES | NO", "Says whether the next command's keys will be cached."),
        Command::new("client|getredir", 2, SETTING, tracking::redirect).doc("", "Returns where invalidations go."),
        Command::new("client|trackinginfo", 2, OWN, tracking::info).doc("", "Describes this connection's tracking."),
    ],
};

/// Names appear in `CLIENT LIST`, where a space or line break would forge a field.
pub fn checked_name(name: &[u8], what: &str) -> Result<String> {
    if !name.iter().all(u8::is_ascii_graphic) {
        return Err(Error::new(format_args!("{what} cannot contain spaces, newlines or special characters.")));
    }
    Ok(String::from_utf8_lossy(name).into())
}

fn switch(argument: &[u8]) -> Result<bool> {
    if argument.is("on") || argument.is("off") { Ok(argument.is("on")) } else { Err(Error::SYNTAX) }
}

fn id(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.count(context.session.handle.id as usize);
    Ok(())
}

fn name(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.bulk_or_null(Some(&context.session.handle.profile.lock().name).filter(|name| !name.is_empty()));
    Ok(())
}

fn set_name(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.session.handle.profile.lock().name = checked_name(args[2], "Client names")?;
    context.reply.ok();
    Ok(())
}

fn set_info(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut profile = context.session.handle.profile.lock();
    let field = match args[2] {
        name if name.is("lib-name") => &mut profile.library_name,
        name if name.is("lib-ver") => &mut profile.library_version,
        name => return Err(Error::new(format_args!("Unrecognized option '{}'", quoted(name)))),
    };
    *field = checked_name(args[3], &quoted(args[2]))?;
    context.reply.ok();
    Ok(())
}

fn declare_capabilities(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.session.follows_redirects |= args[2..].iter().any(|capability| capability.is("redirect"));
    context.reply.ok();
    Ok(())
}

fn set_reply_mode(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mode = &mut context.session.reply_mode;
    *mode = match (args[2].is("skip"), *mode) {
        (true, ReplyMode::Off) => ReplyMode::Off,
        // This command's own reply, and the next.
        (true, _) => ReplyMode::Skip(2),
        (false, _) if switch(args[2])? => ReplyMode::On,
        (false, _) => ReplyMode::Off,
    };
    context.reply.ok();
    Ok(())
}

fn set_no_evict(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.session.handle.profile.lock().no_evict = switch(args[2])?;
    context.reply.ok();
    Ok(())
}

fn set_no_touch(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.session.no_touch = switch(args[2])?;
    context.reply.ok();
    Ok(())
}

fn set_import_source(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args[2].is("on") && !context.settings.import_mode {
        return Err(Error::new("Server is not in import mode"));
    }
    context.session.is_import_source = switch(args[2])?;
    context.reply.ok();
    Ok(())
}

/// Every client, with this one's profile brought up to date.
fn listings(context: &Context<'_>) -> impl Iterator<Item = Listing> + use<> {
    let node = context.node;
    context.session.describe(context.reply, &mut context.session.handle.profile.lock());
    node.clients.all().into_iter().map(|handle| Listing::new(node, handle))
}

fn info(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.text(context.client_info() + "\n");
    Ok(())
}

fn list(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let filter = Filter::parse(context, &args[2..], false)?;
    let matching = listings(context).filter(|listing| filter.matches(listing));
    let lines: String = matching.map(|listing| listing.line(context) + "\n").collect();
    context.reply.text(lines);
    Ok(())
}

fn kill(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let is_old_form = args.len() == 3;
    let filter = if is_old_form {
        Filter::parse(context, &[b"addr", args[2]], false)
    } else {
        Filter::parse(context, &args[2..], true)
    }?;
    let mut killed = 0;
    for Listing { handle, .. } in listings(context).filter(|listing| filter.matches(listing)) {
        killed += 1;
        if handle.id == context.session.handle.id { context.session.next = Some(Next::Close) } else { handle.kill() }
    }
    match (is_old_form, killed) {
        (true, 0) => return Err(Error::new("No such client")),
        (true, _) => context.reply.ok(),
        (false, _) => context.reply.count(killed),
    }
    Ok(())
}

fn unblock(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let interruption = match args[3..] {
        [] => Interruption::Timeout,
        [reason] if reason.is("timeout") => Interruption::Timeout,
        [reason] if reason.is("error") => Interruption::Error,
        [_] => return Err(Error::new("CLIENT UNBLOCK reason should be TIMEOUT or ERROR")),
        _ => return Err(Error::subcommand(args)),
    };
    let handle = context.node.clients.find(args[2].integer()? as u64);
    context.reply.flag(handle.is_some_and(|handle| handle.interrupt(interruption)));
    Ok(())
}

fn pause(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let reason = match args[3..] {
        [] => PauseReason::AllCommands,
        [mode] if mode.is("all") => PauseReason::AllCommands,
        [mode] if mode.is("write") => PauseReason::Writes,
        [_] => return Err(Error::new("CLIENT PAUSE mode must be WRITE or ALL")),
        _ => return Err(Error::subcommand(args)),
    };
    if let Some(duration) = args[2].timeout_ms()? {
        context.node.begin_pause(reason, Instant::now().checked_add(duration));
    }
    context.reply.ok();
    Ok(())
}

fn unpause(context: &mut Context<'_>, _: Args<'_>) -> Result {
    [PauseReason::AllCommands, PauseReason::Writes].into_iter().for_each(|reason| context.node.resume(reason));
    context.reply.ok();
    Ok(())
}
