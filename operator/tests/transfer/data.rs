//! Data of every kind, and a way to compare it between servers.

use std::collections::BTreeMap;
use std::hash::{DefaultHasher, Hash, Hasher};

use redis::{ConnectionLike, Value};
use slotwise_tests::{Client, Server, render};

pub const LIBRARY: &str = "#!lua name=shop\nredis.register_function('total', function() return 42 end)";
/// In the year 2100.
pub const FAR_MS: u64 = 4_102_444_800_000;

/// A digest of each key's value and expiry times, by its name.
pub type Contents = BTreeMap<String, u64>;

#[track_caller]
pub fn run(connection: &mut impl ConnectionLike, line: &str) {
    let mut words = line.split(' ');
    let outcome = redis::cmd(words.next().unwrap()).arg(words.collect::<Vec<_>>()).exec(connection);
    outcome.unwrap_or_else(|error| panic!("{line:.80}: {error}"));
}

/// Small and big values of every type, some of which expire.
pub fn fill(connection: &mut impl ConnectionLike, with_expiring_fields: bool) {
    for (size, count, width) in [("small", 5, 1), ("big", 300, 1200)] {
        let each = |element: &dyn Fn(usize, String) -> String| {
            (1..=count).map(|number| element(number, format!("{number:0width$}"))).collect::<Vec<_>>().join(" ")
        };
        run(connection, &format!("SET {size}:string {} PXAT {FAR_MS}", each(&|_, text| text).replace(' ', "-")));
        run(connection, &format!("RPUSH {size}:list {}", each(&|_, text| text)));
        run(connection, &format!("SADD {size}:set {}", each(&|_, text| text)));
        run(connection, &format!("ZADD {size}:zset -inf low {}", each(&|number, text| format!("{number}.1 {text}"))));
        run(connection, &format!("HSET {size}:hash {}", each(&|number, text| format!("f{number} {text}"))));
        run(connection, &format!("PEXPIREAT {size}:hash {FAR_MS}"));
        if with_expiring_fields {
            run(connection, &format!("HPEXPIREAT {size}:hash {} FIELDS 2 f1 f3", FAR_MS - 1));
        }
        let stream = format!("{size}:stream");
        (1..=count).for_each(|number| run(connection, &format!("XADD {stream} {number}-1 field {number:0width$}")));
        run(connection, &format!("XGROUP CREATE {stream} workers 0"));
        run(connection, &format!("XGROUP CREATECONSUMER {stream} workers idle"));
        run(connection, &format!("XREADGROUP GROUP workers busy COUNT 3 STREAMS {stream} >"));
        run(connection, &format!("XDEL {stream} 2-1 {count}-1"));
    }
    run(connection, "PFADD visitors a b c");
    run(connection, "XGROUP CREATE empty:stream workers $ MKSTREAM");
    redis::cmd("SET").arg(b"\xff\r\n\0").arg(b"").exec(connection).unwrap();
    redis::cmd("FUNCTION").arg("LOAD").arg(LIBRARY).exec(connection).unwrap();
    (0..200).for_each(|number| run(connection, &format!("SET key:{number} {number}")));
}

fn primaries(servers: &[Server]) -> impl Iterator<Item = Client> {
    let mut clients: Vec<Client> = servers.iter().filter_map(|server| server.try_connect().ok()).collect();
    clients.retain_mut(|client| client.info("role") == "master");
    clients.into_iter()
}

/// Of database 0, on those servers that are running primaries.
pub fn contents(servers: &[Server]) -> Contents {
    let mut contents = Contents::new();
    for mut client in primaries(servers) {
        let keys: Vec<Vec<u8>> = redis::from_redis_value(client.value(("KEYS", "*")).unwrap()).unwrap();
        for key in keys {
            let mut hasher = DefaultHasher::new();
            (describe(&mut client, &key), client.call(("PEXPIRETIME", &key))).hash(&mut hasher);
            assert_eq!(contents.insert(key.escape_ascii().to_string(), hasher.finish()), None, "a key is there twice");
        }
    }
    contents
}

fn describe(client: &mut Client, key: &[u8]) -> String {
    let kind = client.call(("TYPE", key));
    let value = match kind.as_str() {
        "string" => client.bytes(("GET", key)).escape_ascii().to_string(),
        "list" => client.call(("LRANGE", key, 0, -1)),
        "set" => format!("{:?}", query::<std::collections::BTreeSet<Vec<u8>>>(client, ("SMEMBERS", key))),
        "zset" => format!("{:?}", query::<Vec<(Vec<u8>, f64)>>(client, ("ZRANGE", key, 0, -1, "WITHSCORES"))),
        "hash" => {
            let pairs: BTreeMap<Vec<u8>, Vec<u8>> = query(client, ("HGETALL", key));
            let fields: Vec<_> = pairs.keys().collect();
            let times = client.value(("HPEXPIRETIME", key, "FIELDS", fields.len(), &fields)).unwrap();
            format!("{pairs:?} {:?}", redis::from_redis_value(times).unwrap_or(vec![-1i64; fields.len()]))
        }
        _ => lasting_facts(&client.value(("XINFO", "STREAM", key, "FULL", "COUNT", 0)).unwrap()),
    };
    format!("{kind} {value}")
}

fn query<T: redis::FromRedisValue>(client: &mut Client, arguments: impl redis::ToRedisArgs) -> T {
    redis::from_redis_value(client.value(arguments).unwrap()).unwrap()
}

/// Without what depends on the server's version or storage, or is not replicated.
fn lasting_facts(value: &Value) -> String {
    let Value::Array(items) = value else { return render(value) };
    let is_passing = |item: &Value| {
        let names = ["radix-tree-keys", "radix-tree-nodes", "active-time", "seen-time", "entries-read", "lag"];
        // Redis 8 shows these for every stream, and the node only where they say something.
        let of_redis_8 = ["idmp-", "pids-", "iids-", "nacked-"];
        matches!(item, Value::BulkString(name) if names.iter().chain(&of_redis_8).any(|passing| name.starts_with(passing.as_bytes())))
    };
    let lasting = items.chunks(2).filter(|pair| !is_passing(&pair[0])).flatten();
    format!("[{}]", lasting.map(lasting_facts).collect::<Vec<_>>().join(" "))
}

#[track_caller]
pub fn assert_same(actual: &Contents, expected: &Contents) {
    let differing: Vec<_> =
        actual.keys().chain(expected.keys()).filter(|key| actual.get(*key) != expected.get(*key)).collect();
    assert!(differing.is_empty(), "these keys differ: {:?}", &differing[..differing.len().min(20)]);
    assert!(!expected.is_empty());
}

#[track_caller]
pub fn assert_has_library(servers: &[Server]) {
    primaries(servers).for_each(|mut client| assert_eq!(client.ask("FCALL total 0"), "42"));
}
