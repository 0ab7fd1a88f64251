//! `DEBUG`: the part of it that tools and tests use. `enable-debug-command` guards it.

use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;

use slotwise_resp::Reply;
use slotwise_store::{AccessClock, Entry, LockSet, Value, codec};

use super::{digest, faults};
use crate::client::{PauseReason, Suspension};
use crate::dispatch::{
    Args, Argument, Category, Command, Context, Error, Family, Flags, Result, database_count, quoted,
};
use crate::node::Node;
use crate::persistence;

const USAGE: &[&str] = &[
    "DEBUG <subcommand> [<arg> [value] [opt] ...]. Subcommands are:",
    "CHANGE-REPL-ID: starts a new history, so that replicas need a full sync.",
    "DIGEST: sums up all the data.",
    "DIGEST-VALUE [key ...]: sums up each value.",
    "ERROR text: answers with this error.",
    "LOADAOF: forgets all keys, and loads the append-only file.",
    "LOG text: writes to the log.",
    "OBJECT key: says how a value is stored.",
    "POPULATE count [prefix] [size]: makes strings named prefix:N.",
    "PROTOCOL type: answers with an example of a RESP3 type.",
    "RELOAD: saves, forgets all keys, and loads them again.",
    "SET-ACTIVE-EXPIRE 0|1: stops or resumes the removal of expired keys that nobody asks for.",
    "SET-DISABLE-DENY-SCRIPTS 0|1: lets scripts run commands that they normally may not.",
    "SLEEP seconds: stalls every command.",
];

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[Command::new("debug", -2, Flags::OPERATE.union(Flags::ALL_SLOTS), debug)
        .doc("subcommand [argument ...]", "Aids for tests; DEBUG HELP lists them.")],
};

fn debug(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if !context.is_admitted_by(context.settings.enable_debug_command) {
        return Err(Error::new(
            "DEBUG command not allowed. If the enable-debug-command option is set to \"local\", you can run it from a \
             local connection, otherwise you need to set this option in the configuration file, and then restart the \
             server.",
        ));
    }
    match (quoted(args[1]).to_lowercase().as_str(), &args[2..]) {
        ("help", []) => {
            context.reply.array(USAGE.len() + faults::USAGE.len());
            return Ok(USAGE.iter().chain(faults::USAGE).for_each(|line| context.reply.simple(line)));
        }
        ("digest", []) => return Ok(digest_all(context)),
        ("digest-value", keys) => return Ok(digest_values(context, keys)),
        ("object", [key, ..]) => return describe(context, key),
        ("protocol", [kind]) => return write_example(context.reply, kind),
        ("error", [text]) => return Ok(context.reply.error(text)),
        ("reload", _) if context.may_block() => return Ok(reload(context, save_and_load)),
        ("loadaof", []) if context.may_block() => return Ok(reload(context, persistence::aof::reload)),
        ("populate", [count, rest @ ..]) if rest.len() <= 2 => populate(context, count, rest)?,
        ("sleep", [seconds]) => std::thread::sleep(Duration::try_from_secs_f64(seconds.double()?).unwrap_or_default()),
        ("set-active-expire", [switch]) => context.node.is_sweep_stopped.store(switch.integer()? == 0, SeqCst),
        ("set-disable-deny-scripts", [switch]) => {
            context.node.scripts.allows_any_command.store(switch.integer()? != 0, SeqCst)
        }
        ("change-repl-id", []) => (0..2).for_each(|_| context.node.log.branch(None)),
        ("log", [text]) => tracing::warn!("DEBUG LOG: {}", text.escape_ascii()),
        _ => return faults::inject(context, args),
    }
    context.reply.ok();
    Ok(())
}

fn digest_all(context: &mut Context<'_>) {
    let (selected, mut sum) = (context.keys.db, digest::Digest::default());
    for db in 0..database_count(context.settings) {
        context.keys.db = db;
        context.keys.iter().for_each(|entry| sum.add_unordered(digest::of_key(db, entry)));
    }
    context.keys.db = selected;
    context.reply.simple(sum.to_string());
}

fn digest_values(context: &mut Context<'_>, keys: Args<'_>) {
    context.reply.array(keys.len());
    for key in keys {
        context.reply.simple(context.keys.peek(key).map(digest::of_value).unwrap_or_default().to_string());
    }
}

fn describe(context: &mut Context<'_>, key: &[u8]) -> Result {
    let compression = crate::dispatch::compression(context.settings);
    // A key that has expired is described for as long as it is stored.
    let now_ms = std::mem::take(&mut context.keys.now_ms);
    let description = context.keys.peek(key).map(|entry| description(entry, compression, now_ms));
    context.keys.now_ms = now_ms;
    context.reply.simple(description.ok_or(Error::NO_SUCH_KEY)?);
    Ok(())
}

fn description(entry: &Entry, compression: codec::Compression, now_ms: i64) -> String {
    let format = codec::Format::oldest_for(entry, compression);
    let (encoding, length) = (entry.encoding(), codec::dump_as(entry, format).len());
    let idle_seconds = AccessClock::idle_seconds(entry.access(), now_ms);
    format!("Value refcount:1 encoding:{encoding} serializedlength:{length} lru_seconds_idle:{idle_seconds}")
}

fn populate(context: &mut Context<'_>, count: &[u8], rest: Args<'_>) -> Result {
    context.check_writable()?;
    let size = rest.get(1).map(|size| size.integer_in(0..=i32::MAX.into())).transpose()?.filter(|size| *size > 0);
    for number in 0..count.integer_in(0..=i64::MAX)? {
        let key = [rest.first().copied().unwrap_or(b"key"), format!(":{number}").as_bytes()].concat();
        let mut value = format!("value:{number}").into_bytes();
        value.resize(size.map_or(value.len(), |size| size as usize), 0);
        if !context.keys.contains(&key) {
            context.keys.put(&key, Value::owned_string(value), None);
            context.touched(&key);
        }
    }
    Ok(())
}

fn reload(context: &mut Context<'_>, load: fn(&'static Node) -> std::io::Result<()>) {
    let (sender, receiver) = std::sync::mpsc::channel();
    context.node.begin_pause(PauseReason::Reload, None);
    context.node.tasks.run(move |node| {
        let refusal = || Err(std::io::Error::other("this node is a replica"));
        let _ = sender.send(if node.replication.is_replica() { refusal() } else { load(node) });
        node.resume(PauseReason::Reload);
    });
    context.session.next = Some(Suspension::until(None, move |reply, _| {
        let answer = |result| match result {
            Ok(()) => reply.ok(),
            Err(cause) => reply.error(format!("ERR Cannot reload: {cause}")),
        };
        receiver.try_recv().map(answer).is_ok()
    }));
}

fn save_and_load(node: &'static Node) -> std::io::Result<()> {
    persistence::save_instead_of_any_other(node)?;
    let _loading = node.persistence.start_loading();
    node.discard_data(&mut node.keyspace.lock(LockSet::ALL));
    persistence::load_snapshot(node);
    Ok(())
}

fn write_example(reply: &mut Reply, kind: &[u8]) -> Result {
    let numbers = |reply: &mut Reply| (0..3).for_each(|number| reply.count(number));
    let is_resp3 = reply.is_resp3();
    match quoted(kind).to_lowercase().as_str() {
        "string" => reply.bulk("Hello World"),
        "integer" => reply.integer(12345),
        "double" => reply.double(3141.0 / 1000.0),
        "bignum" if is_resp3 => reply.raw(b"(1234567999999999999999999999999999999\r\n"),
        "bignum" => reply.bulk("1234567999999999999999999999999999999"),
        "null" => reply.null(),
        "true" | "false" => reply.boolean(kind.is("true")),
        "verbatim" => reply.text("This is a verbatim\nstring"),
        "array" | "set" => {
            if kind.is("set") {
                reply.set(3)
            } else {
                reply.array(3)
            }
            numbers(reply);
        }
        "map" => {
            reply.map(3);
            for number in 0..3 {
                reply.count(number);
                reply.boolean(number == 1);
            }
        }
        "attrib" => {
            is_resp3.then(|| reply.raw(b"|1\r\n$14\r\nkey-popularity\r\n*2\r\n$7\r\nkey:123\r\n:90\r\n"));
            reply.bulk("Some real reply following the attribute");
        }
        "push" if is_resp3 => {
            reply.bulk("Some real reply following the push reply");
            reply.raw(b">2\r\n$16\r\nserver-cpu-usage\r\n:42\r\n");
        }
        _ => {
            return Err(Error::new(
                "Wrong protocol type name. Please use one of the following: string|integer|double|bignum|null|array|set|map|attrib|push|verbatim|true|false",
            ));
        }
    }
    Ok(())
}
