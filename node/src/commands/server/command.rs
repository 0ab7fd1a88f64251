//! `COMMAND`: the command table, as clients read it.

mod docs;

use slotwise_resp::{Reply, glob};

use crate::commands::tips::ORDER_VARIES;
use crate::dispatch::{
    Args, Argument, Category, Command, CommandTable, Context, Error, Family, Flags, KeyAccess, KeySpec, KeyStart,
    KeySteps, Result, Spec,
};

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::CONNECTION,
    commands: &[
        Command::new("command", -1, Flags::ANY_STATE, info).tips(ORDER_VARIES).doc("", "Describes every command."),
        Command::new("command|info", -2, Flags::ANY_STATE, info)
            .tips(ORDER_VARIES)
            .doc("[name ...]", "Describes the arity, flags and keys of commands."),
        Command::new("command|docs", -2, Flags::ANY_STATE, docs::docs)
            .tips(ORDER_VARIES)
            .doc("[name ...]", "Describes the purpose and arguments of commands."),
        Command::new("command|count", 2, Flags::ANY_STATE, count).doc("", "Counts the commands."),
        Command::new("command|list", -2, Flags::ANY_STATE, list)
            .tips(ORDER_VARIES)
            .doc("[FILTERBY <MODULE name | ACLCAT category | PATTERN pattern>]", "Lists the names of commands."),
        Command::new("command|getkeys", -3, Flags::ANY_STATE, |context, args| keys(context, args, false))
            .doc("command [argument ...]", "Picks the keys out of a request."),
        Command::new("command|getkeysandflags", -3, Flags::ANY_STATE, |context, args| keys(context, args, true))
            .doc("command [argument ...]", "Picks the keys out of a request, with what is done to each."),
    ],
};

/// The commands that are named after the subcommand, or else all.
fn chosen(table: &'static CommandTable, args: Args<'_>) -> Vec<Option<&'static Spec>> {
    match args.get(2..) {
        None | Some([]) => table.all().iter().filter(|spec| !spec.is_subcommand).map(Some).collect(),
        Some(names) => names.iter().map(|name| table.named(name)).collect(),
    }
}

fn count(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.count(chosen(&context.node.commands, &[]).len());
    Ok(())
}

fn list(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let is_wanted: Box<dyn Fn(&Spec) -> bool> = match args[2..] {
        [] => Box::new(|_| true),
        [by, filter, value] if by.is("filterby") && filter.is("pattern") => {
            Box::new(move |spec| glob::matches_ignoring_case(value, spec.name.as_bytes()))
        }
        [by, filter, value] if by.is("filterby") && filter.is("aclcat") => {
            Box::new(move |spec| spec.categories.iter_names().any(|(name, _)| value.is(name)))
        }
        [by, filter, _] if by.is("filterby") && filter.is("module") => Box::new(|_| false),
        _ => return Err(Error::SYNTAX),
    };
    let names: Vec<_> =
        context.node.commands.all().iter().filter(|spec| is_wanted(spec)).map(|spec| spec.name).collect();
    context.reply.bulks(names);
    Ok(())
}

fn keys(context: &mut Context<'_>, args: Args<'_>, with_flags: bool) -> Result {
    let (request, reply) = (&args[2..], &mut *context.reply);
    let spec = context.node.commands.resolve(request).ok_or(Error::fixed("ERR Invalid command specified"))?;
    if spec.keys.iter().all(|key| key.access.contains(KeyAccess::NOT_KEY)) {
        return Err(Error::new("The command has no key arguments"));
    }
    if !spec.accepts(request.len()) {
        return Err(Error::new("Invalid number of arguments specified for command"));
    }
    let mut found = Vec::new();
    spec.find_keys(request, |index, access| found.push((request[index], access)));
    if found.is_empty() && !spec.flags.contains(Flags::NO_MANDATORY_KEYS) {
        return Err(Error::new("Invalid arguments specified for command"));
    }
    reply.array(found.len());
    for (key, access) in found {
        with_flags.then(|| reply.array(2));
        reply.bulk(key);
        with_flags.then(|| write_access(reply, access));
    }
    Ok(())
}

fn info(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (table, reply) = (&context.node.commands, &mut *context.reply);
    let specs = chosen(table, args);
    reply.array(specs.len());
    for spec in specs {
        match spec {
            Some(spec) if !reply.has_overflowed() => write_info(reply, table, spec),
            _ => reply.null(),
        }
    }
    Ok(())
}

fn write_names(reply: &mut Reply, names: impl Iterator<Item = String>) {
    let names: Vec<_> = names.collect();
    reply.set(names.len());
    names.iter().for_each(|name| reply.simple(name));
}

fn write_access(reply: &mut Reply, access: KeyAccess) {
    let spelled = |(name, _): (&str, _)| if name.len() == 2 { name.to_owned() } else { name.to_lowercase() };
    write_names(reply, access.iter_names().map(spelled));
}

fn write_info(reply: &mut Reply, table: &CommandTable, spec: &Spec) {
    let (positions, is_movable) = fixed_positions(spec.keys);
    let flags = spec.flags.difference(Flags::INTERNAL);
    reply.array(10);
    reply.bulk(spec.name);
    reply.integer(spec.arity.into());
    write_names(
        reply,
        flags.iter_names().map(|(name, _)| name.to_lowercase()).chain(is_movable.then(|| "movablekeys".into())),
    );
    positions.into_iter().for_each(|position| reply.integer(position));
    write_names(reply, spec.categories.iter_names().map(|(name, _)| format!("@{}", name.to_lowercase())));
    reply.set(spec.tips.len());
    spec.tips.iter().for_each(|tip| reply.bulk(tip));
    reply.set(spec.keys.len());
    spec.keys.iter().for_each(|key| write_key_spec(reply, key));
    reply.array(table.subcommands(spec).len());
    table.subcommands(spec).for_each(|subcommand| write_info(reply, table, subcommand));
}

/// The first key, the last and the step, for clients that predate key specs; and whether that misses some.
fn fixed_positions(specs: &[KeySpec]) -> ([i64; 3], bool) {
    let (mut positions, mut is_movable) = ([0; 3], false);
    for spec in specs {
        is_movable |= spec.access.contains(KeyAccess::INCOMPLETE);
        let (KeyStart::Index(start), KeySteps::Range { last, step, .. }) = (spec.start, spec.steps) else {
            is_movable = true;
            continue;
        };
        let (start, last) = (start as i64, last as i64 + if last < 0 { 0 } else { start as i64 });
        match positions {
            [0, ..] => positions = [start, last, step as i64],
            [_, end, 1] if step == 1 && start == end + 1 => positions[1] = last,
            _ => is_movable = true,
        }
    }
    (positions, is_movable)
}

fn write_key_spec(reply: &mut Reply, spec: &KeySpec) {
    let method = |reply: &mut Reply, role: &str, kind: &str, keyword: Option<&str>, numbers: &[(&str, i64)]| {
        reply.bulk(role);
        reply.map(2);
        ["type", kind, "spec"].into_iter().for_each(|text| reply.bulk(text));
        reply.map(numbers.len() + usize::from(keyword.is_some()));
        keyword
            .into_iter()
            .flat_map(|keyword| ["keyword".into(), keyword.to_uppercase()])
            .for_each(|text| reply.bulk(text));
        for (name, number) in numbers {
            reply.bulk(name);
            reply.integer(*number);
        }
    };
    reply.map(3);
    reply.bulk("flags");
    write_access(reply, spec.access);
    match spec.start {
        KeyStart::Index(index) => method(reply, "begin_search", "index", None, &[("index", index as i64)]),
        KeyStart::Keyword(word, from) => {
            method(reply, "begin_search", "keyword", Some(word), &[("startfrom", from as i64)])
        }
        KeyStart::Unknown => method(reply, "begin_search", "unknown", None, &[]),
    }
    let (kind, numbers) = match (spec.start, spec.steps) {
        (KeyStart::Unknown, _) => ("unknown", vec![]),
        (_, KeySteps::Counted { step }) => {
            ("keynum", vec![("keynumidx", 0), ("firstkey", 1), ("keystep", step as i64)])
        }
        (_, KeySteps::Range { last, step, limit }) => {
            ("range", vec![("lastkey", last as i64), ("keystep", step as i64), ("limit", limit as i64)])
        }
    };
    method(reply, "find_keys", kind, None, &numbers);
}
