//! `MIGRATE`: moving single keys to another server.

use std::io::{self, Write};
use std::time::Duration;

use slotwise_rdb::Version;
use slotwise_resp::encode_request;
use slotwise_store::Entry;
use slotwise_store::codec::{self, Format};

use crate::commands::tips;
use crate::dispatch::{
    Args, Argument, Category, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result, compression,
};
use crate::net::{Answer, Peer, is_timeout};

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[Command::new("migrate", -6, Flags::WRITE.union(Flags::MOVES_KEYS), migrate)
        .keys(&[
            KeySpec::at(3, KeyAccess::TAKE),
            KeySpec::after("KEYS", -2, KeyAccess::TAKE.union(KeyAccess::INCOMPLETE)).range(-1, 1),
        ])
        .key_finder(find_migrated_keys)
        .secrets(is_credential)
        .category(Category::DANGEROUS)
        .tips(tips::VARIES)
        .doc(
            "host port key db timeout [COPY] [REPLACE] [AUTH password | AUTH2 user password] [KEYS key ...]",
            "Moves keys to another server. Their slots and this thread wait meanwhile.",
        )],
};

#[derive(Default)]
struct MigrateOptions {
    copies: bool,
    replaces: bool,
    /// Where `AUTH`'s arguments are, and the keys.
    credentials: std::ops::Range<usize>,
    keys: std::ops::Range<usize>,
}

impl MigrateOptions {
    fn parse(args: Args<'_>) -> Result<Self> {
        let (mut parsed, mut next) = (Self { keys: 3..4, ..Self::default() }, 6);
        while let Some(option) = args.get(next) {
            next += 1;
            if option.is("copy") {
                parsed.copies = true;
            } else if option.is("replace") {
                parsed.replaces = true;
            } else if option.is("auth") || option.is("auth2") {
                parsed.credentials = next..next + if option.is("auth") { 1 } else { 2 };
                next = Some(parsed.credentials.end).filter(|end| *end <= args.len()).ok_or(Error::SYNTAX)?;
            } else if !option.is("keys") {
                return Err(Error::SYNTAX);
            } else if args[3].is_empty() {
                (parsed.keys, next) = (next..args.len(), args.len());
            } else {
                return Err(Error::new(
                    "When using MIGRATE KEYS option, the key argument must be set to the empty string",
                ));
            }
        }
        Ok(parsed)
    }
}

fn find_migrated_keys(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    MigrateOptions::parse(args).map_or(0..0, |options| options.keys).for_each(|index| found(index, KeyAccess::TAKE));
}

fn is_credential(args: Args<'_>, index: usize) -> bool {
    MigrateOptions::parse(args).map_or(index > 5, |options| options.credentials.contains(&index))
}

fn migrate(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let options = MigrateOptions::parse(args)?;
    let db = args[4].integer()?.to_string();
    let timeout_ms = args[5].integer()?;
    let timeout = Duration::from_millis(if timeout_ms > 0 { timeout_ms as u64 } else { 1000 });
    let mut keys = args[options.keys.clone()].to_vec();
    keys.retain(|key| context.keys.read(key).is_some());
    if keys.is_empty() {
        context.reply.simple("NOKEY");
        return Ok(());
    }

    let mut greeting = Vec::new();
    if !options.credentials.is_empty() {
        encode_request(&mut greeting, &[&[&b"AUTH"[..]], &args[options.credentials.clone()]].concat());
    }
    encode_request(&mut greeting, &["SELECT", &db]);
    let preamble = 1 + usize::from(!options.credentials.is_empty());
    let port = args[2].integer().ok().and_then(|port| port.try_into().ok()).unwrap_or(0);
    let send = |entries: &[(&Entry, Format)], answers: &mut Vec<Answer>| {
        let mut requests = greeting.clone();
        for (entry, format) in entries {
            encode_restore(context, &mut requests, entry, *format, options.replaces);
        }
        let target = (String::from_utf8_lossy(args[1]).into_owned(), port);
        exchange(context, target, timeout, &requests, preamble + entries.len(), answers)
    };
    let with_format = |entry| (entry, Format::oldest_for(entry, compression(context.settings)));
    let entries: Vec<_> = keys.iter().filter_map(|key| context.keys.peek(key)).map(with_format).collect();
    let mut answers = Vec::new();
    let mut sent = send(&entries, &mut answers);
    // Redis 7.0 has no place for consumers' active times, and gets its streams without them.
    for (&(entry, format), answer) in entries.iter().zip(answers.iter_mut().skip(preamble)) {
        let is_too_new = matches!(answer, Answer::Error(cause) if cause.contains("payload version"));
        if is_too_new && format.version == Version::Redis11 && sent.is_ok() {
            let mut again = Vec::new();
            sent = send(&[(entry, Format { version: Version::Redis10, ..format })], &mut again);
            if let Some(last) = again.pop().filter(|_| sent.is_ok()) {
                *answer = last;
            }
        }
    }
    // A key is given up only if it is known to have arrived, in the right database.
    let is_text = |answer: &Answer| matches!(answer, Answer::Text(_));
    if !options.copies && answers.iter().take(preamble).all(is_text) {
        let arrived = keys.iter().zip(answers.iter().skip(preamble)).filter(|(_, answer)| is_text(answer));
        let removed: Vec<&[u8]> =
            arrived.map(|(key, _)| *key).filter(|key| context.keys.remove(key).is_some()).collect();
        removed.iter().for_each(|key| context.changed(key, Change::Generic, "del"));
        if !removed.is_empty() {
            context.replicate(&[&[&b"DEL"[..]], &removed[..]].concat());
        }
    }
    match (answers.into_iter().find(|answer| !is_text(answer)), sent) {
        (Some(Answer::Error(cause)), _) => Err(Error::new(format_args!("Target instance replied with error: {cause}"))),
        (_, Err(cause)) => {
            Err(Error::with_code("IOERR", format_args!("error or timeout talking to the target instance: {cause}")))
        }
        _ => Ok(context.reply.ok()),
    }
}

fn encode_restore(context: &Context<'_>, requests: &mut Vec<u8>, entry: &Entry, format: Format, replaces: bool) {
    let command: &[u8] = if context.node.cluster.is_some() { b"RESTORE-ASKING" } else { b"RESTORE" };
    let ttl_ms = entry.expiry_ms().map_or(0, |expiry_ms| (expiry_ms - context.keys.now_ms).max(1)).to_string();
    let request = [command, entry.key(), ttl_ms.as_bytes(), &codec::dump_as(entry, format), b"REPLACE"];
    encode_request(requests, &request[..4 + usize::from(replaces)]);
}

/// Sends the requests and collects `count` answers. A kept connection that has gone stale is replaced once.
fn exchange(
    context: &Context<'_>,
    target: (String, u16),
    timeout: Duration,
    requests: &[u8],
    count: usize,
    answers: &mut Vec<Answer>,
) -> io::Result<()> {
    let connections = &context.node.migrations.connections;
    let (mut kept, tls) = (connections.take(&target), context.settings.tls_cluster.then_some(&context.node.tls));
    loop {
        let is_fresh = kept.is_none();
        let mut peer = kept.take().map_or_else(|| Peer::connect(&target.0, target.1, timeout, tls), Ok)?;
        let sent = peer.stream().set_blocking(Some(timeout)).and_then(|()| peer.stream().write_all(requests));
        match sent.and_then(|()| (0..count).try_for_each(|_| peer.answer().map(|answer| answers.push(answer)))) {
            Ok(()) => break Ok(connections.keep(target, peer)),
            Err(cause) if is_fresh || is_timeout(&cause) || !answers.is_empty() => break Err(cause),
            Err(_) => {}
        }
    }
}
