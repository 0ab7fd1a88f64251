//! All that a server holds, as its commands show it.

use std::collections::BTreeMap;

use slotwise_tests::Server;

use crate::connection::{Connection, Frame, shown};
use crate::leeway::Leeway;

const DATABASES: u32 = 16;

/// By database and key: the type, the deadline and the value, and for a hash its fields' deadlines.
pub struct Contents(BTreeMap<(u32, Vec<u8>), Vec<Frame>>);

impl Contents {
    pub fn of(server: &Server) -> Self {
        let (mut connection, mut keys) = (Connection::open(server), BTreeMap::new());
        for db in 0..DATABASES {
            connection.ask(&format!("select {db}"));
            for key in connection.ask("keys *").items() {
                keys.insert((db, key.bytes().to_vec()), describe(&mut connection, key.bytes()));
            }
        }
        Self(keys)
    }

    pub fn key_count(&self) -> usize {
        self.0.len()
    }

    /// The first key that is not the same in both.
    pub fn difference(&self, other: &Self, for_streams: &Leeway) -> Option<String> {
        let differs = |place: &&(u32, Vec<u8>)| match (self.0.get(*place), other.0.get(*place)) {
            (Some(ours), Some(theirs)) if ours[0].bytes() == b"stream" => {
                ours[..2] != theirs[..2] || !for_streams.allows(&ours[2], &theirs[2])
            }
            (ours, theirs) => ours != theirs,
        };
        let place = self.0.keys().chain(other.0.keys()).find(differs)?;
        let (db, key, ours, theirs) = (place.0, shown(&[&place.1]), self.0.get(place), other.0.get(place));
        Some(format!("{key} in database {db} is\n  {ours:?}, against\n  {theirs:?}"))
    }
}

/// Redis 8 shows these for every stream, and the node only where they say something.
fn without_defaults(description: &Frame) -> Frame {
    let Frame::Items(marker, items) = description else { return description.clone() };
    let says_nothing = |pair: &[Frame]| match (pair[0].bytes(), pair.get(1).and_then(Frame::integer)) {
        (b"idmp-duration" | b"idmp-maxsize", Some(100)) | (b"nacked-count", Some(0)) => true,
        // These change with the clock.
        (name, Some(_)) => name.starts_with(b"pids-") || name.starts_with(b"iids-"),
        _ => false,
    };
    Frame::Items(*marker, items.chunks(2).filter(|pair| !says_nothing(pair)).flatten().map(without_defaults).collect())
}

fn describe(connection: &mut Connection, key: &[u8]) -> Vec<Frame> {
    let mut read = |command: &str, rest: &[&[u8]]| {
        let words: Vec<_> = command.split(' ').map(|word| if word == "KEY" { key } else { word.as_bytes() }).collect();
        connection.call(&[&words[..], rest].concat())
    };
    let mut facts = vec![read("type KEY", &[]), read("pexpiretime KEY", &[])];
    match facts[0].text().as_str() {
        "string" => facts.push(read("get KEY", &[])),
        "list" => facts.push(read("lrange KEY 0 -1", &[])),
        "zset" => facts.push(read("zrange KEY 0 -1 withscores", &[])),
        "stream" => facts.push(without_defaults(&read("xinfo stream KEY full count 0", &[]))),
        "set" => facts.extend(Leeway::Unordered.sorted(read("smembers KEY", &[]).items())),
        "hash" => {
            let pairs = Leeway::Pairs.sorted(read("hgetall KEY", &[]).items());
            let names: Vec<_> = pairs.iter().step_by(2).map(Frame::bytes).collect();
            facts.push(read(&format!("hpexpiretime KEY fields {}", names.len()), &names));
            facts.extend(pairs);
        }
        // It has just expired.
        _ => {}
    }
    facts
}
