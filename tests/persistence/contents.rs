//! Data of every type and encoding, and a description of it that is the same on every server.

use std::collections::BTreeMap;

use redis::Value;
use slotwise_tests::{Client, Program, Server, render};

const DATABASES: [u32; 2] = [0, 5];

/// `@` stands for a prefix.
const WRITES: &str = "\
SET @text hello
SET @integer -12345678901
SET @timed x PXAT 99999999999999
SET @leased x EX 100000
INCRBYFLOAT @float 0.1
SETBIT @bits 70000 1
PFADD @sketch a b c
GEOADD @places 13.361389 38.115556 palermo
RPUSH @list a 1 -70000 b
LPOP @list
SADD @integers 1 -40000 5000000000
SADD @set a b c d
SPOP @set
ZADD @ranking 1.5 a -inf b inf c 1e100 d 0 e
HSET @hash a 1 b two
HINCRBYFLOAT @hash a 0.25
XADD @stream 1-1 a 1
XADD @stream 2-1 a 2 b 3
XADD @stream 3-1 c 4
XADD @stream * d 5
XDEL @stream 2-1
XGROUP CREATE @stream readers 0
XGROUP CREATE @stream idlers $
XREADGROUP GROUP readers worker COUNT 2 STREAMS @stream >
XACK @stream readers 1-1
XADD @emptied MAXLEN 0 7-7 a 1
MULTI
INCR @counter
RENAME @counter @renamed
EXEC";

const FIELD_EXPIRIES: &str = "\
HSET @sessions a 1 b 2 c 3
HPEXPIREAT @sessions 9999999999999 FIELDS 1 a
HEXPIRE @sessions 100000 FIELDS 1 b
HPEXPIREAT @big-hash 9999999999999 FIELDS 2 element-7 element-8";

/// A consumer that has never got a message takes RDB 11.
const ACTIVE_TIMES: &str = "XGROUP CREATECONSUMER @stream readers bystander";

/// These take RDB 14, which then holds the hashes too.
const OF_REDIS_8: &str = "\
XCFGSET @stream IDMP-DURATION 5000
XADD @stream IDMP shop order-1 * e 6
XADD @stream IDMPAUTO shop * f 7 long-name 8
XNACK @stream readers FAIL IDS 1 3-1";

/// Writes what both of these servers can hold.
pub fn fill(server: &Server, other: Program, prefix: &str) {
    let mut client = server.connect();
    let pair = [server.program, other];
    let lines = [
        (WRITES, true),
        (ACTIVE_TIMES, other != Program::Redis),
        (FIELD_EXPIRIES, !pair.contains(&Program::Redis)),
        (OF_REDIS_8, pair.iter().all(|program| matches!(program, Program::Slotwise | Program::Redis8))),
    ];
    for db in DATABASES {
        client.ok(&format!("SELECT {db}"));
        fill_big(&mut client, prefix);
        for line in lines.iter().filter(|(_, is_held)| *is_held).flat_map(|(text, _)| text.lines()) {
            let reply = client.value(line.replace('@', prefix).split(' ').collect::<Vec<_>>()).unwrap();
            assert!(!matches!(reply, Value::ServerError(_)), "{line}: {reply:?}");
        }
    }
    let library = format!("#!lua name={prefix}\nredis.register_function('{prefix}', function() return 1 end)");
    assert_eq!(client.call(("FUNCTION", "LOAD", library)), prefix);
}

fn fill_big(client: &mut Client, prefix: &str) {
    let (mut pipeline, key) = (redis::pipe(), |name: &str| format!("{prefix}{name}"));
    let elements: Vec<_> = (0..1200).map(|number| (number, format!("element-{number}"))).collect();
    let names: Vec<_> = elements.iter().map(|(_, name)| name).collect();
    pipeline
        .set(key("bytes"), (0..=255).collect::<Vec<u8>>())
        .set(key("long"), "abc".repeat(20_000))
        .set(key("empty"), "");
    pipeline.rpush(key("big-list"), &names).sadd(key("big-set"), &names).zadd_multiple(key("big-ranking"), &elements);
    pipeline.hset_multiple(key("big-hash"), &names.iter().zip(0..).collect::<Vec<_>>());
    for (number, name) in &elements[..250] {
        pipeline.cmd("XADD").arg((key("big-stream"), format!("{}-0", number + 1), name, number));
    }
    pipeline.exec(&mut client.0).unwrap();
}

/// Each key, with its database selected on all of these clients.
pub fn for_each_key(clients: &mut [Client], mut visit: impl FnMut(&mut [Client], u32, &str)) {
    for db in DATABASES {
        clients.iter_mut().for_each(|client| client.ok(&format!("SELECT {db}")));
        items(&mut clients[0], "KEYS *").iter().for_each(|key| visit(clients, db, &render(key)));
    }
}

#[track_caller]
pub fn assert_same(expected: &BTreeMap<String, String>, server: &Server, what: &str) {
    let actual = describe(server);
    assert!(expected.len() > 40, "{what}: there is little to compare");
    assert_eq!(Vec::from_iter(actual.keys()), Vec::from_iter(expected.keys()), "{what}");
    expected.iter().for_each(|(key, value)| assert_eq!(&actual[key], value, "{what}: {key}"));
}

pub fn describe(server: &Server) -> BTreeMap<String, String> {
    let mut all = BTreeMap::new();
    for_each_key(&mut [server.connect()], |clients, db, key| {
        let expiry = clients[0].ask(&format!("PEXPIRETIME {key}"));
        all.insert(format!("{db} {key}"), format!("{expiry} {}", describe_value(&mut clients[0], key)));
    });
    for library in items(&mut server.connect(), "FUNCTION LIST WITHCODE") {
        all.insert(format!("library {}", pick(&library, &["library_name"])), pick(&library, &["library_code"]));
    }
    all
}

fn describe_value(client: &mut Client, key: &str) -> String {
    let sorted = |mut lines: Vec<String>| {
        lines.sort();
        lines.join(" ")
    };
    match client.ask(&format!("TYPE {key}")).as_str() {
        // The same registers have many spellings.
        "string" if key.ends_with("sketch") => client.ask(&format!("PFCOUNT {key}")),
        "string" => client.bytes(("GET", key)).escape_ascii().to_string(),
        "list" => client.ask(&format!("LRANGE {key} 0 -1")),
        "set" => sorted(items(client, &format!("SMEMBERS {key}")).iter().map(render).collect()),
        "zset" => {
            let pairs = items(client, &format!("ZRANGE {key} 0 -1 WITHSCORES"));
            pairs
                .chunks(2)
                .map(|pair| format!("{}={:e} ", render(&pair[0]), render(&pair[1]).parse::<f64>().unwrap()))
                .collect()
        }
        "hash" => {
            let pairs = items(client, &format!("HGETALL {key}"));
            let expiries = client.ask(&format!("HPEXPIRETIME {key} FIELDS 4 a b element-7 element-9"));
            let expiries = expiries.split(['[', ']', ',', ' ']).filter(|time| time.parse::<u64>().is_ok());
            let fields = pairs.chunks(2).map(|pair| format!("{}={}", render(&pair[0]), render(&pair[1])));
            sorted(fields.chain(expiries.map(str::to_owned)).collect())
        }
        "stream" => describe_stream(client, key),
        other => panic!("{key} is a {other}"),
    }
}

fn describe_stream(client: &mut Client, key: &str) -> String {
    let about = client.value(("XINFO", "STREAM", key)).unwrap();
    let mut text = pick(&about, &["length", "last-generated-id", "max-deleted-entry-id", "entries-added"]);
    if render(&about).contains("idmp-duration, 5000") {
        text += &pick(&about, &["pids-tracked", "iids-tracked"]);
    }
    text += &client.ask(&format!("XRANGE {key} - +"));
    for group in items(client, &format!("XINFO GROUPS {key}")) {
        text += &pick(&group, &["name", "consumers", "pending", "last-delivered-id"]);
        text += &client.ask(&format!("XPENDING {key} {}", pick(&group, &["name"])));
    }
    text
}

#[track_caller]
pub fn items(client: &mut Client, line: &str) -> Vec<Value> {
    match client.value(line.split(' ').collect::<Vec<_>>()) {
        Ok(Value::Array(items)) => items,
        other => panic!("{line}: {other:?}"),
    }
}

/// The values of these names, in a reply of names and values.
pub fn pick(pairs: &Value, names: &[&str]) -> String {
    let pairs = pairs.as_sequence().unwrap();
    let value = |name: &&str| render(&pairs.chunks(2).find(|pair| render(&pair[0]) == *name).unwrap()[1]);
    names.iter().map(value).collect::<Vec<_>>().join(" ")
}
