//! A key of every type, in its small and its large form, and how to read them all back.

use crate::harness::Cluster;

/// Each command, and those that show all of what it made.
const SAMPLES: [(&str, &str); 19] = [
    (r#"SET "bytes\x00\xff" "line\r\n\x00\xfe" EX 86400"#, r#"GET "bytes\x00\xff";PEXPIRETIME "bytes\x00\xff""#),
    ("INCRBY number -9007199254740993", "GET number;PEXPIRETIME number"),
    ("SETBIT bitmap 72000000 1", "BITPOS bitmap 1;STRLEN bitmap"),
    ("PFADD visitors a b c d", "PFCOUNT visitors"),
    ("GEOADD places 13.361389 38.115556 palermo", "GEOPOS places palermo"),
    ("RPUSH list a 1 '' b;PEXPIRE list 90000000", "LRANGE list 0 -1;PEXPIRETIME list"),
    ("SADD numbers 3 1 2", "SORT numbers"),
    ("SADD set b a c;EXPIRE set 100000", "SORT set ALPHA;PEXPIRETIME set"),
    ("ZADD zset 0.1 a -inf b 1e300 c", "ZRANGE zset 0 -1 WITHSCORES"),
    ("HSET hash a 1 b 2", "HMGET hash a b;HLEN hash"),
    ("HSET leases a 1 b 2;HEXPIRE leases 86400 FIELDS 1 a", "HMGET leases a b;HPEXPIRETIME leases FIELDS 2 a b"),
    (
        "XADD stream 1-1 a 1;XADD stream 2-1 b 2;XADD stream 3-1 c 3;XDEL stream 3-1;XGROUP CREATE stream readers 0;\
         XREADGROUP GROUP readers first COUNT 1 STREAMS stream >",
        "XRANGE stream - +;XPENDING stream readers;XINFO GROUPS stream",
    ),
    (r#"EVAL "for i=1,2000 do redis.call('RPUSH',KEYS[1],i..'x') end" 1 long-list"#, "LRANGE long-list 0 -1"),
    (r#"EVAL "for i=1,2000 do redis.call('SADD',KEYS[1],i..'x') end" 1 long-set"#, "SORT long-set ALPHA"),
    (r#"EVAL "for i=1,2000 do redis.call('ZADD',KEYS[1],i/7,i) end" 1 long-zset"#, "ZRANGE long-zset 0 -1 WITHSCORES"),
    (
        r#"EVAL "for i=1,2000 do redis.call('HSET',KEYS[1],i,i*i) end" 1 long-hash"#,
        "HLEN long-hash;HMGET long-hash 1 999 2000",
    ),
    (r#"EVAL "for i=1,500 do redis.call('XADD',KEYS[1],i,'n',i) end" 1 long-stream"#, "XRANGE long-stream - +"),
    (
        r##"FUNCTION LOAD "#!lua name=sizes\nredis.register_function('size', function(k) return redis.call('LLEN',k[1]) end)""##,
        "FCALL size 1 list;FUNCTION LIST WITHCODE LIBRARYNAME sizes",
    ),
    (
        r##"FUNCTION LOAD "#!lua name=words\nredis.register_function('hello', function() return 'hi' end)""##,
        "FCALL hello 1 set",
    ),
];

/// Runs commands, separated by semicolons, through the cluster's proxy Service.
pub fn ask(cluster: &Cluster, commands: &str) -> String {
    let cli = format!("exec -i client -- redis-cli --no-raw -h {}-proxy", cluster.name);
    let replies = cluster.try_kubectl(&cli, &(commands.replace(';', "\n") + "\n")).unwrap();
    assert!(!replies.is_empty() && !replies.contains("(error)"), "{replies}");
    replies
}

pub fn write(cluster: &Cluster) {
    ask(cluster, &SAMPLES.map(|(write, _)| write).join(";"));
}

pub fn read(cluster: &Cluster) -> String {
    let replies = ask(cluster, &SAMPLES.map(|(_, read)| read).join(";"));
    assert!(replies.lines().all(|line| !["(nil)", "(empty array)", "(integer) -2"].contains(&line)), "{replies}");
    replies
}

/// Checks the keys that a workload loads before it starts to write.
pub fn assert_loaded(cluster: &Cluster, keys: usize) {
    let names: Vec<String> = (0..keys).map(|number| format!("key:{number}")).collect();
    let commands: Vec<String> = names.chunks(500).map(|batch| format!("MGET {}", batch.join(" "))).collect();
    let replies = ask(cluster, &commands.join(";"));
    let values = replies.lines().filter(|line| line.contains(") "));
    let right = values.zip(0..).filter(|(line, number)| line.ends_with(&format!("\"value of {number:020}\"")));
    assert_eq!(right.count(), keys);
}
