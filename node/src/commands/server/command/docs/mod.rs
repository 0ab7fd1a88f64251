//! `COMMAND DOCS`, from which `redis-cli` makes its help and its hints.

mod since;
mod syntax;

use slotwise_resp::Reply;

use self::syntax::{Argument, Shape};
use super::chosen;
use crate::dispatch::{Args, CommandTable, Context, Result, Spec};

pub(super) fn docs(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let table = &context.node.commands;
    write_commands(context.reply, table, &chosen(table, args).into_iter().flatten().collect::<Vec<_>>());
    Ok(())
}

fn write_commands(reply: &mut Reply, table: &CommandTable, specs: &[&Spec]) {
    reply.map(specs.len());
    for spec in specs {
        if reply.has_overflowed() {
            return;
        }
        let arguments = syntax::parse(spec.syntax);
        let since = since::version_of(spec.name);
        reply.bulk(spec.name);
        let texts = [("summary", Some(spec.summary)), ("since", since), ("group", Some(spec.group))];
        open_map(reply, &texts, usize::from(spec.is_container() || !arguments.is_empty()));
        if spec.is_container() {
            reply.bulk("subcommands");
            write_commands(reply, table, &table.subcommands(spec).collect::<Vec<_>>());
        } else if !arguments.is_empty() {
            write_arguments(reply, &arguments);
        }
    }
}

/// Begins a map with the texts that are there, and leaves room for more entries.
fn open_map(reply: &mut Reply, texts: &[(&str, Option<&str>)], more: usize) {
    let present = texts.iter().filter_map(|(name, text)| Some((name, (*text)?)));
    reply.map(present.clone().count() + more);
    for (name, text) in present {
        reply.bulk(name);
        reply.bulk(text);
    }
}

fn write_arguments(reply: &mut Reply, arguments: &[Argument]) {
    reply.bulk("arguments");
    reply.array(arguments.len());
    for argument in arguments {
        let (kind, parts): (_, &[Argument]) = match &argument.shape {
            Shape::Token => ("pure-token", &[]),
            Shape::Value(name) => (type_of(name), &[]),
            Shape::Block(parts) => ("block", parts),
            Shape::OneOf(parts) => ("oneof", parts),
        };
        let flags = [
            ("optional", argument.is_optional),
            ("multiple", argument.is_repeated),
            ("multiple_token", argument.repeats_token),
        ];
        let flags: Vec<_> = flags.into_iter().filter_map(|(name, is_set)| is_set.then_some(name)).collect();
        let name = argument.name();
        let texts = [("name", Some(name.as_str())), ("type", Some(kind)), ("token", argument.token)];
        open_map(reply, &texts, usize::from(!flags.is_empty()) + usize::from(!parts.is_empty()));
        if !flags.is_empty() {
            reply.bulk("flags");
            reply.set(flags.len());
            for flag in flags {
                reply.simple(flag);
            }
        }
        if !parts.is_empty() {
            write_arguments(reply, parts);
        }
    }
}

/// A hint moves past a number only if a number was typed, which is how it tells a list's end from the options after it.
fn type_of(name: &str) -> &'static str {
    match name {
        "key" | "key1" | "key2" | "source" | "destination" | "destkey" | "sourcekey" | "newkey" => "key",
        "count" | "numkeys" | "numfields" | "seconds" | "ms" | "milliseconds" | "slot" | "port" | "db" => "integer",
        "score" | "weight" | "longitude" | "latitude" | "radius" | "width" | "height" | "timeout" => "double",
        "pattern" => "pattern",
        _ => "string",
    }
}
