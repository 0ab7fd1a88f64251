//! Greeting, logging in, and the modes of a connection.

use std::sync::atomic::Ordering::SeqCst;

use slotwise_resp::Protocol;

use super::client::checked_name;
use super::tips;
use crate::access;
use crate::client::{Next, ReplyMode};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Options, Result, quoted};

const QUICK: Flags = Flags::ANY_STATE.union(Flags::FAST);
const GREET: Flags = QUICK.union(Flags::NOSCRIPT).union(Flags::NO_AUTH).union(Flags::ALLOW_BUSY);
const LEAVE: Flags = GREET.union(Flags::UNQUEUED).union(Flags::WHILE_SUBSCRIBED);

pub static FAMILY: Family = Family {
    group: "connection",
    category: Category::CONNECTION,
    commands: &[
        Command::new("ping", -1, Flags::FAST.union(Flags::WHILE_SUBSCRIBED), ping)
            .tips(tips::ALL_SHARDS)
            .doc("[message]", "Answers PONG, or with the message."),
        Command::new("echo", 2, QUICK, echo).doc("message", "Answers with the message."),
        Command::new("hello", -1, GREET, hello)
            .secrets(|args, index| (index.saturating_sub(2).max(2)..index).any(|before| args[before].is("auth")))
            .doc("[version [AUTH user password] [SETNAME name]]", "Chooses the protocol, and describes the node."),
        Command::new("auth", -2, GREET, authenticate).secrets(|_, _| true).doc("[user] password", "Logs in."),
        Command::new("select", 2, QUICK.union(Flags::ALLOW_BUSY), select).doc("db", "Chooses a database."),
        Command::new("quit", -1, LEAVE, quit).doc("", "Closes the connection."),
        Command::new("reset", 1, LEAVE, reset).doc("", "Makes the connection as new."),
        Command::new("readonly", 1, QUICK, |context, _| read_from_replica(context, true))
            .doc("", "Lets a replica serve this connection's reads."),
        Command::new("readwrite", 1, QUICK, |context, _| read_from_replica(context, false)).doc("", "Undoes READONLY."),
        Command::new("asking", 1, Flags::FAST, asking)
            .doc("", "Lets the next command into a slot that is being imported."),
    ],
};

fn ping(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.check_saves()?;
    let looks_like_message = context.session.handle.is_subscriber() && !context.reply.is_resp3();
    match args {
        [_, _, _, ..] => return Err(Error::arity("ping")),
        _ if looks_like_message => context.reply.bulks([b"pong", args.get(1).copied().unwrap_or_default()]),
        [_, message] => context.reply.bulk(message),
        _ => context.reply.raw(b"+PONG\r\n"),
    }
    Ok(())
}

fn echo(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.bulk(args[1]);
    Ok(())
}

fn authenticate(context: &mut Context<'_>, args: Args<'_>) -> Result {
    match args {
        [_, password] => access::log_in(context, None, password)?,
        [_, user, password] => access::log_in(context, Some(user), password)?,
        _ => return Err(Error::SYNTAX),
    }
    context.reply.ok();
    Ok(())
}

fn hello(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let version = args.get(1).map(|version| version.integer_or("Protocol version is not an integer or out of range"));
    let protocol = match version.transpose()? {
        None => context.reply.protocol,
        Some(2) => Protocol::Resp2,
        Some(3) => Protocol::Resp3,
        Some(_) => return Err(Error::fixed("NOPROTO unsupported protocol version")),
    };
    let (mut credentials, mut name, mut options) = (None, None, Options::new(args.get(2..).unwrap_or_default()));
    let mut is_proxied = false;
    while let Some(option) = options.next() {
        match options.rest().len() {
            2.. if option.is("auth") => credentials = Some((options.value()?, options.value()?)),
            1.. if option.is("setname") => name = Some(checked_name(options.value()?, "Client names")?),
            _ if option.is("proxied") => is_proxied = true,
            _ => return Err(Error::new(format_args!("Syntax error in HELLO option '{}'", quoted(option)))),
        }
    }
    if let Some((user, password)) = credentials {
        access::log_in(context, Some(user), password)?;
    }
    if !context.session.is_authenticated && !context.node.access.is_open() {
        return Err(Error::fixed(
            "NOAUTH HELLO must be called with the client already authenticated, otherwise the HELLO <proto> AUTH \
             <user> <pass> option can be used to authenticate the client and select the RESP protocol version at the \
             same time",
        ));
    }
    if let Some(name) = name {
        context.session.handle.profile.lock().name = name;
    }
    context.session.is_proxied |= is_proxied;
    set_protocol(context, protocol);
    describe_node(context);
    Ok(())
}

fn set_protocol(context: &mut Context<'_>, protocol: Protocol) {
    context.reply.protocol = protocol;
    context.session.handle.inbox.lock().protocol = protocol;
}

fn describe_node(context: &mut Context<'_>) {
    let (node, reply) = (context.node, &mut *context.reply);
    let is_direct = !context.session.is_proxied;
    let mode = if is_direct { node.mode() } else { "standalone" };
    let role = if node.replication.is_replica() && is_direct { "replica" } else { "master" };
    let role = node.sentinel.is_none().then_some(["role", role]);
    let zone = &context.settings.availability_zone;
    reply.map(6 + usize::from(role.is_some()) + usize::from(!zone.is_empty()));
    ["server", "redis", "version", crate::REDIS_VERSION, "proto"].into_iter().for_each(|text| reply.bulk(text));
    reply.count(if reply.is_resp3() { 3 } else { 2 });
    reply.bulk("id");
    reply.count(context.session.handle.id as usize);
    ["mode", mode].into_iter().chain(role.into_iter().flatten()).chain(["modules"]).for_each(|text| reply.bulk(text));
    reply.array(0);
    if !zone.is_empty() {
        ["availability_zone", zone].into_iter().for_each(|text| reply.bulk(text));
    }
}

fn select(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.select(context.database(args[1])?);
    context.reply.ok();
    Ok(())
}

fn quit(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.session.next = Some(Next::Close);
    context.session.handle.is_leaving.store(true, SeqCst);
    context.reply.ok();
    Ok(())
}

fn reset(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (node, session) = (context.node, &mut *context.session);
    session.withdraw(node);
    session.handle.collect_pushes(context.reply);
    session.log_out(node);
    (session.transaction, session.reply_mode) = (None, ReplyMode::On);
    (session.reads_from_replica, session.is_asking, session.no_touch) = (false, false, false);
    session.is_import_source = false;
    let mut profile = session.handle.profile.lock();
    (profile.name, profile.no_evict) = (String::new(), false);
    drop(profile);
    context.select(0);
    set_protocol(context, Protocol::Resp2);
    context.reply.simple("RESET");
    Ok(())
}

fn read_from_replica(context: &mut Context<'_>, is_allowed: bool) -> Result {
    // A script could otherwise get stale reads for everybody who shares its link.
    context.session.reads_from_replica = is_allowed && !context.session.is_proxied;
    context.reply.ok();
    Ok(())
}

fn asking(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.cluster()?;
    context.session.is_asking = true;
    context.reply.ok();
    Ok(())
}
