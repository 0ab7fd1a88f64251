//! What clients, proxies and ACL rules learn from the command table is what Valkey tells them.

use std::collections::BTreeSet;

use slotwise_tests::{Program, Server};

use crate::connection::{Connection, Frame, shown};
use crate::generator::{FAMILIES, Generator, KEY_POSITIONS};
use crate::{redis8, seeds};

const FACTS: [&str; 9] = ["name", "arity", "flags", "first key", "last key", "step", "categories", "tips", "key specs"];

/// The node never serves old data while it loads new.
const NO_ASYNC_LOADING: &[u8] = b"no_async_loading";

/// Valkey's own protocol for moving slots.
const NOT_IMPLEMENTED: [&str; 1] = ["cluster|syncslots"];

/// Valkey 9.1.0 gives their keys flags that later patch releases have corrected, and the node has the corrected ones.
const MISFLAGGED: [&str; 3] = ["georadius", "georadiusbymember", "hgetex"];

const STEPS_PER_FAMILY: usize = 500;

fn servers(peer: Program) -> ([Server; 2], [Connection; 2]) {
    let servers = [Program::Slotwise, peer].map(|program| Server::start(program, ""));
    let mut connections = servers.each_ref().map(Connection::open);
    connections.iter_mut().for_each(|connection| _ = connection.ask("hello 3"));
    (servers, connections)
}

/// With its sets in order, and without the notes on key specs, which are prose.
fn canonical(frame: &Frame) -> Frame {
    let Frame::Items(marker, items) = frame else { return frame.clone() };
    let rows = items.chunks(if *marker == b'%' { 2 } else { 1 });
    let kept = rows.filter(|row| row[0].bytes() != b"notes" && row[0].bytes() != NO_ASYNC_LOADING);
    let mut rows: Vec<Vec<_>> = kept.map(|row| row.iter().map(canonical).collect()).collect();
    if *marker != b'*' {
        rows.sort();
    }
    Frame::Items(*marker, rows.concat())
}

#[test]
fn every_command_is_described_as_valkey_describes_it() {
    let (_servers, mut connections) = servers(Program::Valkey);
    let names = |connection: &mut Connection| connection.ask("command list").items().iter().map(Frame::text).collect();
    let [ours, theirs]: [BTreeSet<_>; 2] = connections.each_mut().map(names);
    assert_described_alike(&mut connections, ours.intersection(&theirs).map(String::as_str));
    assert_eq!(theirs.difference(&ours).collect::<Vec<_>>(), NOT_IMPLEMENTED);
}

#[test]
fn the_other_commands_of_redis_8_are_described_as_it_describes_them() {
    let (_servers, mut connections) = servers(Program::Redis8);
    assert_described_alike(&mut connections, redis8::COMMANDS.into_iter());
}

fn assert_described_alike<'a>(connections: &mut [Connection; 2], names: impl Iterator<Item = &'a str>) {
    let mut differences = Vec::new();
    for name in names {
        let [ours, theirs] =
            connections.each_mut().map(|each| each.call(&["command", "info", name]).items()[0].clone());
        for (index, fact) in FACTS.into_iter().enumerate() {
            if fact == "key specs" && MISFLAGGED.contains(&name) {
                continue;
            }
            let (ours, theirs) = (canonical(&ours.items()[index]), canonical(&theirs.items()[index]));
            differences.extend((ours != theirs).then(|| format!("{name}, {fact}: {ours:?}, against {theirs:?}")));
        }
    }
    assert!(differences.is_empty(), "Ours comes first.\n{}", differences.join("\n"));
}

#[test]
fn keys_are_found_where_valkey_finds_them() {
    let (_servers, mut connections) = servers(Program::Valkey);
    let mut unseen = commands_with_keys(&mut connections[0]);
    unseen.retain(|name| !redis8::COMMANDS.iter().any(|other| other.as_bytes() == name));
    for mut generator in seeds(1).map(Generator::new) {
        for family in FAMILIES.into_iter().chain([KEY_POSITIONS]).flat_map(|family| [family; STEPS_PER_FAMILY]) {
            // A server may find any keys in a request that it then refuses.
            for request in generator.step(family).into_iter().filter(|request| !request.is_damaged) {
                let words: Vec<_> = request.arguments.iter().map(Vec::as_slice).collect();
                // Valkey finds none in this one, though it runs it.
                if matches!(words[..], [b"pfmerge", _]) {
                    continue;
                }
                // Of several destinations, Valkey 9.1.0 names the first, though it writes to the last.
                if words[0].starts_with(b"georadius") && words.iter().filter(|word| is_store_option(word)).count() > 1 {
                    continue;
                }
                let is_misflagged = MISFLAGGED.iter().any(|name| name.as_bytes() == words[0]);
                for question in ["getkeys", "getkeysandflags"].into_iter().take(if is_misflagged { 1 } else { 2 }) {
                    let question = [&[&b"command"[..], question.as_bytes()], &words[..]].concat();
                    let [ours, theirs] = connections.each_mut().map(|each| canonical(&each.call(&question)));
                    assert_eq!(ours, theirs, "for {}", shown(&question));
                }
                (1..=words.len().min(2)).for_each(|length| _ = unseen.remove(&words[..length].join(&b'|')));
            }
        }
    }
    assert!(unseen.is_empty(), "these commands need a shape: {}", shown(&Vec::from_iter(unseen)));
}

fn is_store_option(word: &[u8]) -> bool {
    word.eq_ignore_ascii_case(b"store") || word.eq_ignore_ascii_case(b"storedist")
}

fn commands_with_keys(connection: &mut Connection) -> BTreeSet<Vec<u8>> {
    let all = connection.ask("command");
    let with_subcommands = all.items().iter().flat_map(|info| info.items()[9].items().iter().chain([info]));
    with_subcommands
        .filter(|info| !info.items()[8].items().is_empty())
        .map(|info| info.items()[0].bytes().into())
        .collect()
}
