//! Files that real servers wrote, record by record against the JSON that describes each.

use std::fs;

use serde_json::{Value as Json, json};
use slotwise_rdb::{ConsumerGroup, Error, KeyRecord, Reader, Record, Stream, Strings, Value};
use slotwise_tests::samples;

/// The JSON has one replacement character for each byte that is not UTF-8.
fn text(bytes: &[u8]) -> String {
    let mut text = String::new();
    for chunk in bytes.utf8_chunks() {
        text.push_str(chunk.valid());
        text.extend(chunk.invalid().iter().map(|_| char::REPLACEMENT_CHARACTER));
    }
    text
}

fn texts(strings: &Strings) -> Json {
    strings.iter().map(text).collect()
}

fn object<'a>(pairs: impl Iterator<Item = (&'a [u8], &'a [u8])>) -> Json {
    Json::Object(pairs.map(|(field, value)| (text(field), Json::String(text(value)))).collect())
}

/// The JSON leaves empty lists out.
fn items(list: &Json) -> &[Json] {
    list.as_array().map(Vec::as_slice).unwrap_or_default()
}

/// Reads a time such as `2022-12-25T18:11:12.573+08:00`.
fn unix_ms(time: &str) -> i64 {
    let number = |digits: &str| digits.parse::<i64>().unwrap();
    let (local, zone) = time.split_at(time.len() - 6);
    let (year, month) = (number(&local[..4]), number(&local[5..7]));
    let (year, month) = if month > 2 { (year, month - 3) } else { (year - 1, month + 9) };
    let days =
        year * 365 + year / 4 - year / 100 + year / 400 + (153 * month + 2) / 5 + number(&local[8..10]) - 719_469;
    let minutes = (days * 24 + number(&local[11..13]) - number(&zone[..3])) * 60 + number(&local[14..16]);
    minutes * 60_000 + (local[17..].parse::<f64>().unwrap() * 1000.0).round() as i64
}

fn check_key(record: KeyRecord<'_>, expected: &Json) {
    assert_eq!(json!(text(record.key)), expected["key"]);
    assert_eq!(json!(record.db), expected["db"]);
    assert_eq!(record.expires_at_ms, expected["expiration"].as_str().map(unix_ms));
    match record.value {
        Value::String(bytes) => assert_eq!(json!(text(bytes)), expected["value"]),
        Value::List(elements) => assert_eq!(texts(elements), expected["values"]),
        Value::Set(members) => assert_eq!(texts(members), expected["members"]),
        Value::SortedSet { members, scores } => {
            let entries = items(&expected["entries"]);
            assert_eq!(texts(members), entries.iter().map(|entry| entry["member"].clone()).collect::<Json>());
            let expected_scores: Vec<f64> = entries.iter().map(|entry| entry["score"].as_f64().unwrap()).collect();
            assert_eq!(scores.to_vec(), expected_scores);
        }
        Value::Hash { fields_and_values, expiries_ms } => {
            assert_eq!(object(fields_and_values.pairs()), expected["hash"]);
            assert_eq!(expiries_ms.len(), expected["expire"].as_object().map_or(0, |times| times.len()));
            for ((field, _), expiry) in fields_and_values.pairs().zip(expiries_ms) {
                assert_eq!(*expiry, expected["expire"][text(field).as_str()].as_i64().filter(|&time| time != 0));
            }
        }
        Value::Stream(stream) => check_stream(stream, expected),
    }
}

fn check_stream(stream: &Stream, expected: &Json) {
    let messages = items(&expected["entries"]).iter().flat_map(|node| items(&node["msgs"]));
    let live: Vec<&Json> = messages.filter(|message| message["deleted"].as_bool() == Some(false)).collect();
    assert_eq!(stream.entries.len(), live.len());
    for (entry, message) in stream.entries.iter().zip(live) {
        assert_eq!(json!(entry.id.to_string()), message["id"]);
        assert_eq!(object(entry.pairs()), message["fields"]);
    }
    assert_eq!(json!(stream.last_id.to_string()), expected["lastId"]);
    assert_eq!(stream.max_deleted_id.to_string(), expected["maxDeletedId"].as_str().unwrap_or("0-0"));
    assert_eq!(Some(stream.entries_added), expected["addedEntriesCount"].as_u64().or(expected["len"].as_u64()));
    assert_eq!(stream.groups.len(), items(&expected["groups"]).len());
    for (group, expected) in stream.groups.iter().zip(items(&expected["groups"])) {
        check_group(group, expected);
    }
}

fn check_group(group: &ConsumerGroup, expected: &Json) {
    assert_eq!(json!(text(&group.name)), expected["name"]);
    assert_eq!(json!(group.last_delivered_id.to_string()), expected["lastId"]);
    assert_eq!(group.entries_read, expected["entriesRead"].as_u64());
    assert_eq!(group.pending.len(), items(&expected["pending"]).len());
    for (entry, expected) in group.pending.iter().zip(items(&expected["pending"])) {
        assert_eq!(json!(entry.id.to_string()), expected["id"]);
        assert_eq!(json!(entry.delivered_at_ms), expected["deliveryTime"]);
        assert_eq!(json!(entry.delivery_count), expected["deliveryCount"]);
    }
    assert_eq!(group.consumers.len(), items(&expected["consumers"]).len());
    for (consumer, expected) in group.consumers.iter().zip(items(&expected["consumers"])) {
        assert_eq!(json!(text(&consumer.name)), expected["name"]);
        assert_eq!(json!(consumer.seen_at_ms), expected["seenTime"]);
        assert_eq!(json!(consumer.active_at_ms), expected["activeTime"]);
        let pending: Vec<Json> = consumer.pending.iter().map(|id| Json::String(id.to_string())).collect();
        assert_eq!(pending.as_slice(), items(&expected["pending"]));
    }
}

#[test]
#[cfg_attr(lacks_samples, ignore = "there are no sample files; see docs/contributing.md")]
fn every_sample_has_its_expected_contents() {
    for path in samples("rdb", "rdb") {
        println!("{}", path.display());
        let description: Json = serde_json::from_slice(&fs::read(path.with_extension("json")).unwrap()).unwrap();
        let lists_aux = items(&description).iter().any(|item| item["type"].as_str() == Some("aux"));
        let mut expected = items(&description).iter();
        let bytes = fs::read(&path).unwrap();
        let mut reader = Reader::new(bytes.as_slice()).unwrap();
        while let Some(record) = reader.next_record().unwrap() {
            match record {
                Record::Aux { name, value } if lists_aux => {
                    let item = expected.next().unwrap();
                    assert_eq!(json!(text(name)), item["key"]);
                    assert_eq!(json!(text(value)), item["value"]);
                }
                Record::Aux { .. } => {}
                Record::Function(code) => assert_eq!(json!(text(code)), expected.next().unwrap()["functionsLua"]),
                Record::Key(key) => check_key(key, expected.next().unwrap()),
            }
        }
        assert_eq!(expected.next(), None);
    }
}

fn read_to_end(bytes: &[u8]) -> Result<(), Error> {
    let mut reader = Reader::new(bytes)?;
    while reader.next_record()?.is_some() {}
    Ok(())
}

#[test]
#[cfg_attr(lacks_samples, ignore = "there are no sample files; see docs/contributing.md")]
fn damaged_samples_never_panic() {
    let mut random = fastrand::Rng::with_seed(2);
    for path in samples("rdb", "rdb") {
        let bytes = fs::read(&path).unwrap();
        for _ in 0..500 {
            let mut damaged = bytes.clone();
            for _ in 0..random.usize(1..4) {
                damaged[random.usize(..bytes.len())] = random.u8(..);
            }
            if random.bool() {
                damaged.truncate(random.usize(..bytes.len()));
            }
            if let Err(error) = read_to_end(&damaged) {
                assert!(error.offset() <= damaged.len() as u64, "{}: {error}", path.display());
            }
        }
    }
}
