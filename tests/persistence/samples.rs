//! Files that real servers wrote, loaded by a node and read back, against the JSON that describes each.

use std::collections::BTreeSet;
use std::fs;

use redis::Value;
use serde_json::{Value as Json, json};
use slotwise_tests::{Client, Program, Server, eventually_equal, render, samples};

use crate::contents::{items, pick};

#[test]
#[cfg_attr(lacks_samples, ignore = "there are no sample files; see docs/contributing.md")]
fn every_sample_loads_with_its_expected_contents() {
    for path in samples("rdb", "rdb") {
        println!("{}", path.display());
        let mut node = Server::prepare(Program::Slotwise, "");
        fs::copy(&path, node.path("dump.rdb")).unwrap();
        node.restart();
        check_node(&node, &serde_json::from_slice(&fs::read(path.with_extension("json")).unwrap()).unwrap());
    }
}

fn check_node(node: &Server, description: &Json) {
    let (mut client, mut keys) = (node.connect(), 0);
    for expected in list(description) {
        client.ok(&format!("SELECT {}", expected["db"]));
        let key = expected["key"].as_str().unwrap();
        match expected["type"].as_str().unwrap() {
            "aux" => {}
            "functions" => {
                let libraries = items(&mut client, "FUNCTION LIST WITHCODE");
                assert_eq!(pick(&libraries[0], &["library_code"]), expected["functionsLua"]);
            }
            // All of the samples' deadlines have passed.
            _ if expected["expiration"].is_string() => assert_eq!(client.call(("EXISTS", key)), "0"),
            kind => {
                assert_eq!([client.call(("TYPE", key)), client.call(("TTL", key))], [kind, "-1"], "{key}");
                check_value(&mut client, key, expected);
                keys += 1;
            }
        }
    }
    let count = |line: &str| line.split_once(":keys=")?.1.split(',').next()?.parse::<usize>().ok();
    eventually_equal(
        "the number of keys",
        || client.ask("INFO keyspace").lines().filter_map(count).sum::<usize>(),
        keys,
    );
}

fn check_value(client: &mut Client, key: &str, expected: &Json) {
    let mut ask = |command: &str, rest: &[&str]| to_json(&client.value((command, key, rest)).unwrap());
    let unordered = |members: &Json| list(members).iter().map(Json::to_string).collect::<BTreeSet<_>>();
    match expected["type"].as_str().unwrap() {
        "string" => assert_eq!(ask("GET", &[]), expected["value"]),
        "list" => assert_eq!(ask("LRANGE", &["0", "-1"]), expected["values"]),
        "set" => assert_eq!(unordered(&ask("SMEMBERS", &[])), unordered(&expected["members"])),
        "zset" => {
            assert_eq!(ask("ZCARD", &[]), list(&expected["entries"]).len());
            for entry in list(&expected["entries"]) {
                let score = ask("ZSCORE", &[entry["member"].as_str().unwrap()]);
                assert_eq!(score.as_str().unwrap().parse::<f64>().ok(), entry["score"].as_f64());
            }
        }
        "hash" => {
            assert_eq!(object(&ask("HGETALL", &[])), expected["hash"]);
            for field in expected["hash"].as_object().unwrap().keys() {
                let expiry_ms = expected["expire"][field].as_i64().filter(|time| *time != 0).unwrap_or(-1);
                assert_eq!(ask("HPEXPIRETIME", &["FIELDS", "1", field]), json!([expiry_ms]));
            }
        }
        "stream" => check_stream(
            &object(&to_json(&client.value(("XINFO", "STREAM", key, "FULL", "COUNT", 0)).unwrap())),
            expected,
        ),
        other => panic!("{key} is a {other}"),
    }
}

fn check_stream(stream: &Json, expected: &Json) {
    let messages = list(&expected["entries"]).iter().flat_map(|node| list(&node["msgs"]));
    let live = messages.filter(|message| message["deleted"] == false);
    let entries: Json = list(&stream["entries"]).iter().map(|entry| json!([entry[0], object(&entry[1])])).collect();
    assert_eq!(entries, live.map(|message| json!([message["id"], message["fields"]])).collect::<Json>());
    assert_eq!(stream["last-generated-id"], expected["lastId"]);
    assert_eq!(list(&stream["groups"]).len(), list(&expected["groups"]).len());
    for (group, expected) in list(&stream["groups"]).iter().map(object).zip(list(&expected["groups"])) {
        assert_eq!([&group["name"], &group["last-delivered-id"]], [&expected["name"], &expected["lastId"]]);
        let pending = list(&group["pending"]).iter().map(|entry| json!([entry[0], entry[2], entry[3]]));
        let delivery = |entry: &Json| json!([entry["id"], entry["deliveryTime"], entry["deliveryCount"]]);
        assert_eq!(pending.collect::<Json>(), list(&expected["pending"]).iter().map(delivery).collect::<Json>());
        let consumers = list(&group["consumers"]).iter().map(object);
        let consumers = consumers.map(|each| json!([each["name"], each["seen-time"], each["pel-count"]]));
        let consumer = |each: &Json| json!([each["name"], each["seenTime"], list(&each["pending"]).len()]);
        assert_eq!(consumers.collect::<Json>(), list(&expected["consumers"]).iter().map(consumer).collect::<Json>());
    }
}

/// The JSON has one replacement character for each byte that is not UTF-8.
fn to_json(value: &Value) -> Json {
    match value {
        Value::Int(number) => json!(number),
        Value::Array(items) => items.iter().map(to_json).collect(),
        Value::BulkString(bytes) => {
            let piece =
                |chunk: std::str::Utf8Chunk<'_>| chunk.valid().to_owned() + &"\u{fffd}".repeat(chunk.invalid().len());
            json!(bytes.utf8_chunks().map(piece).collect::<String>())
        }
        other => json!(render(other)),
    }
}

fn object(pairs: &Json) -> Json {
    Json::Object(list(pairs).chunks(2).map(|pair| (pair[0].as_str().unwrap().to_owned(), pair[1].clone())).collect())
}

/// The JSON leaves empty lists out.
fn list(list: &Json) -> &[Json] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}
