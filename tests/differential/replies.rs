//! The same commands to the node and to Valkey give the same replies, events and contents.

use std::collections::{BTreeSet, VecDeque};

use slotwise_tests::{Program, Server};

use crate::connection::{Connection, Frame, shown};
use crate::contents::Contents;
use crate::generator::{FAMILIES, Family, Generator, Request};
use crate::leeway::Leeway;
use crate::{redis8, seeds, settings};

const STEPS_PER_FAMILY: usize = 500;
const STEPS_BETWEEN_EVENTS: usize = 5;
const STEPS_BETWEEN_READINGS: usize = 100;
const SHOWN_REQUESTS: usize = 12;

const DATA_CATEGORIES: &str = "keyspace string bitmap hash list set sortedset stream hyperloglog geo transaction";
/// These need another server or a cluster, or compare nothing.
const NOT_SENT: [&str; 4] = ["migrate", "cluster|flushslot", "clusterscan", "pfselftest"];

#[test]
fn the_node_answers_as_valkey_does() {
    let (mut failures, mut never_succeeded) = (Vec::new(), None::<BTreeSet<String>>);
    for seed in seeds(4) {
        let settings = format!("{} --notify-keyspace-events EAn --hll-sparse-max-bytes 200", settings(seed));
        let servers = [Program::Slotwise, Program::Valkey].map(|program| Server::start(program, &settings));
        let mut generator = Generator::new(seed);
        for family in FAMILIES {
            let mut comparison = Comparison::new(&servers, 2 + seed % 2);
            if let Err(difference) = comparison.run(&mut generator, family) {
                let history = comparison.history.make_contiguous().join("\n  ");
                failures.push(format!("Seed {seed}, {}, after\n  {history}\n{difference}\n", family.name));
            }
        }
        let statistics = servers[0].ask("INFO commandstats");
        never_succeeded
            .get_or_insert_with(|| data_commands(&servers[0]))
            .retain(|name| !has_succeeded(&statistics, name));
    }
    assert!(failures.is_empty(), "Ours comes first.\n{}", failures.join("\n"));
    assert_eq!(never_succeeded, Some(BTreeSet::new()), "these commands need a shape");
}

fn data_commands(node: &Server) -> BTreeSet<String> {
    let (mut connection, mut names) = (Connection::open(node), BTreeSet::new());
    for category in DATA_CATEGORIES.split(' ') {
        names.extend(connection.call(&["acl", "cat", category]).items().iter().map(Frame::text));
    }
    names.retain(|name| {
        !NOT_SENT.iter().chain(&redis8::COMMANDS).any(|other| other == name) && !name.ends_with("|help")
    });
    names
}

fn has_succeeded(statistics: &str, command: &str) -> bool {
    let prefix = format!("cmdstat_{command}:");
    let Some(line) = statistics.lines().find_map(|line| line.strip_prefix(&prefix)) else { return false };
    let count =
        |name: &str| line.split(',').find_map(|field| field.strip_prefix(name)).unwrap().parse::<u64>().unwrap();
    count("calls=") > count("failed_calls=")
}

/// In each pair, the node comes first.
struct Comparison<'a> {
    servers: &'a [Server; 2],
    clients: [Connection; 2],
    subscribers: [Connection; 2],
    history: VecDeque<String>,
}

impl<'a> Comparison<'a> {
    fn new(servers: &'a [Server; 2], protocol: u64) -> Self {
        let open = |lines: &[&str]| {
            servers.each_ref().map(|server| {
                let mut connection = Connection::open(server);
                lines.iter().for_each(|line| assert!(!connection.ask(line).is_error(), "{line}"));
                connection
            })
        };
        let clients = open(&[&format!("hello {protocol}"), "flushall", "function flush", "script flush"]);
        Self { servers, clients, subscribers: open(&["psubscribe *"]), history: VecDeque::new() }
    }

    /// Other families come in between, so that keys get other types and deadlines.
    fn run(&mut self, generator: &mut Generator, family: Family) -> Result<(), String> {
        for step in 1..=STEPS_PER_FAMILY {
            let family = if generator.random.u8(..8) == 0 { generator.any_family() } else { family };
            for request in generator.wrapped_step(family) {
                let [ours, theirs] = self.compare_replies(&request)?;
                generator.note_dump("OurDump", &request, &ours);
                generator.note_dump("TheirDump", &request, &theirs);
            }
            if step % STEPS_BETWEEN_EVENTS == 0 {
                self.compare_events()?;
            }
            if step % STEPS_BETWEEN_READINGS == 0 {
                let [ours, theirs] = self.servers.each_ref().map(Contents::of);
                ours.difference(&theirs, &Leeway::Timed).map_or(Ok(()), Err)?;
            }
        }
        Ok(())
    }

    fn compare_replies(&mut self, request: &Request) -> Result<[Frame; 2], String> {
        if self.history.len() == SHOWN_REQUESTS {
            self.history.pop_front();
        }
        self.history.push_back(shown(&request.arguments));
        let [ours, theirs] = self.clients.each_mut().map(|client| client.call(&request.arguments));
        if !request.leeway.allows(&ours, &theirs) {
            return Err(format!("the reply is\n  {ours:?}, against\n  {theirs:?}"));
        }
        Ok([ours, theirs])
    }

    fn compare_events(&mut self) -> Result<(), String> {
        let [ours, theirs] = self.subscribers.each_mut().map(|subscriber| {
            // The pong comes after every event so far.
            subscriber.send(&["ping"]).unwrap();
            let messages = std::iter::repeat_with(|| subscriber.receive().unwrap());
            messages.take_while(|message| message.items()[0].bytes() != b"pong").collect::<Vec<_>>()
        });
        if ours == theirs { Ok(()) } else { Err(format!("the events are\n  {ours:?}, against\n  {theirs:?}")) }
    }
}
