//! What is written reads back, and damage gets an error.

use std::io::{BufReader, Read};

use slotwise_rdb::{
    Cause, Checksum, Consumer, ConsumerGroup, Decoder, Error, KeyRecord, PendingEntry, Producer, Reader, Record,
    Stream, StreamEntry, StreamId, StreamRevision, Strings, Value, ValueType, Version, dump, write,
};

fn payload(type_code: u8, body: impl FnOnce(&mut Vec<u8>)) -> Vec<u8> {
    let mut out = vec![type_code];
    body(&mut out);
    dump::seal(&mut out, Version::Valkey80);
    out
}

fn refusal(payload: &[u8]) -> Error {
    Decoder::default().decode(payload).unwrap_err()
}

fn count_records(file: &[u8]) -> Result<usize, Error> {
    let mut reader = Reader::new(file)?;
    let mut count = 0;
    while reader.next_record()?.is_some() {
        count += 1;
    }
    Ok(count)
}

/// Texts on both sides of every boundary between integer encodings, and some that only look like integers.
fn awkward_texts() -> Vec<Vec<u8>> {
    let mut texts: Vec<Vec<u8>> = Vec::new();
    for text in ["", "-", "-0", "007", "+1", "1 ", "1.0"] {
        texts.push(text.as_bytes().to_vec());
    }
    for bits in [0, 7, 12, 15, 23, 31, 63] {
        let edge: i128 = 1 << bits;
        texts.extend([edge - 1, edge, -edge, -edge - 1].map(|number| number.to_string().into_bytes()));
    }
    texts.extend([63, 64, 125, 126, 4095, 4096, 16_377, 16_378, 16_383, 16_384].map(|size| vec![b'x'; size]));
    texts
}

fn stream_of(values: &[Vec<u8>]) -> Stream {
    let mut stream = Stream { entries_added: 1000, ..Stream::default() };
    for (index, value) in values.iter().enumerate() {
        let field = ["a", "a", "b"][index % 3].as_bytes();
        stream.last_id = StreamId { ms: 1 + index as u64, sequence: u64::MAX - index as u64 };
        stream.entries.push(StreamEntry::new(stream.last_id, [(field, value.as_slice())]));
    }
    let id = stream.last_id;
    stream.groups.push(ConsumerGroup {
        name: b"group".to_vec(),
        last_delivered_id: id,
        entries_read: None,
        pending: vec![PendingEntry { id, delivered_at_ms: 5, delivery_count: 2 }],
        consumers: vec![Consumer { name: b"one".to_vec(), seen_at_ms: 7, active_at_ms: Some(7), pending: vec![id] }],
        released: Vec::new(),
    });
    stream
}

fn small_stream() -> Stream {
    stream_of(&[b"x".to_vec(), b"-5000".to_vec(), b"z".to_vec()])
}

fn small_file() -> Vec<u8> {
    let mut out = Vec::new();
    write::header(&mut out, Version::Redis10);
    write::aux(&mut out, "repl-offset", "300");
    write::function(&mut out, b"code");
    write::select_db(&mut out, 1 << 40);
    write::expiry_ms(&mut out, 99);
    out.push(ValueType::Set as u8);
    write::string(&mut out, b"empty");
    write::length(&mut out, 0);
    out.push(ValueType::Stream as u8);
    write::string(&mut out, b"events");
    write::stream(&mut out, &small_stream());
    write::end_marker(&mut out);
    let mut checksum = Checksum::new();
    checksum.update(&out);
    out.extend_from_slice(&checksum.value().to_le_bytes());
    out
}

#[test]
fn a_file_reads_back_and_leaves_what_follows() {
    let mut bytes = small_file();
    let size = bytes.len() as u64;
    bytes.extend_from_slice(b"PING");
    let stream = small_stream();
    let value = Value::Stream(&stream);
    let key =
        KeyRecord { db: 1 << 40, key: b"events", expires_at_ms: None, idle_seconds: None, frequency: None, value };
    for capacity in [1, 7, 4096] {
        let mut reader = Reader::new(BufReader::with_capacity(capacity, bytes.as_slice())).unwrap();
        assert_eq!(reader.next_record().unwrap(), Some(Record::Aux { name: b"repl-offset", value: b"300" }));
        assert_eq!(reader.next_record().unwrap(), Some(Record::Function(b"code")));
        assert_eq!(reader.next_record().unwrap(), Some(Record::Key(key)));
        assert_eq!(reader.next_record().unwrap(), None);
        assert_eq!(reader.next_record().unwrap(), None);
        assert_eq!(reader.offset(), size);
        let mut rest = String::new();
        reader.into_inner().read_to_string(&mut rest).unwrap();
        assert_eq!(rest, "PING");
    }
}

#[test]
fn opcodes_describe_the_next_key() {
    let file = b"REDIS0012\xf4\x01\x02\x03\xfd\x02\0\0\0\xf8\x09\xf9\x05\0\x01k\x01v\xff\0\0\0\0\0\0\0\0";
    let mut reader = Reader::new(file.as_slice()).unwrap();
    let Some(Record::Key(key)) = reader.next_record().unwrap() else { panic!("no key") };
    assert_eq!((key.expires_at_ms, key.idle_seconds, key.frequency), (Some(2000), Some(9), Some(5)));
    assert_eq!(reader.next_record().unwrap(), None);
}

#[test]
fn strings_read_back() {
    let mut decoder = Decoder::default();
    for text in awkward_texts() {
        let sealed = payload(ValueType::String as u8, |out| write::string(out, &text));
        assert_eq!(decoder.decode(&sealed).unwrap(), Value::String(&text));
    }
}

#[test]
fn streams_read_back() {
    for stream in [Stream::default(), stream_of(&awkward_texts()), stream_of(&vec![b"v".to_vec(); 250])] {
        let sealed = payload(ValueType::Stream as u8, |out| write::stream(out, &stream));
        assert_eq!(Decoder::default().decode(&sealed).unwrap(), Value::Stream(&stream));
    }
}

#[test]
fn a_stream_needs_no_newer_revision_than_its_contents() {
    let additions: [fn(&mut Stream); 4] = [
        |_| {},
        |stream| stream.groups[0].consumers[0].active_at_ms = None,
        |stream| {
            let messages = vec![(b"12".to_vec(), stream.last_id)];
            stream.idempotence.producers.push(Producer { name: b"shop".to_vec(), messages });
        },
        |stream| stream.groups[0].released = std::mem::take(&mut stream.groups[0].consumers[0].pending),
    ];
    let mut stream = small_stream();
    for (add, revision) in additions.into_iter().zip(StreamRevision::ALL) {
        add(&mut stream);
        assert_eq!(stream.revision(), revision);
        let mut sealed = vec![revision.value_type() as u8];
        write::stream_as(&mut sealed, &stream, revision);
        dump::seal(&mut sealed, Version::oldest_for(revision, false));
        assert_eq!(Decoder::default().decode(&sealed).unwrap(), Value::Stream(&stream));
    }
}

#[test]
fn a_string_is_compressed_only_if_that_makes_it_shorter() {
    let mut random = fastrand::Rng::with_seed(1);
    let noise: Vec<u8> = (0..5000).map(|_| random.u8(..)).collect();
    for (text, most_bytes) in [(b"ebb and flow ".repeat(400), 100), (noise, 5002)] {
        let sealed = payload(ValueType::String as u8, |out| write::Compression::Lzf.string(out, &text));
        assert!(sealed.len() - 11 <= most_bytes, "{} bytes", sealed.len());
        assert_eq!(Decoder::default().decode(&sealed).unwrap(), Value::String(&text));
    }
}

fn file_of(version: &str, records: &[&[u8]]) -> Vec<u8> {
    [b"REDIS", version.as_bytes(), &records.concat(), b"\xff\0\0\0\0\0\0\0\0"].concat()
}

/// No server that writes version 15 was at hand, so these bytes follow its description.
#[test]
fn hashes_with_shared_field_names_read_as_plain_ones() {
    let names: &[u8] = b"\x0d\x0d\0\0\0\x02\0\x81a\x02\x81b\x02\xff";
    let values: &[u8] = b"\x0e\x0e\0\0\0\x03\0\x07\x01\x01\x01\x81x\x02\xff";
    let template: &[u8] = b"\xf2\x07\x02\x01a\x01b";
    let hashes: [&[&[u8]]; 4] = [
        &[b"\x1d\x01k\0", names, values],
        &[b"\x1e\x01k", values],
        &[b"\x1f\x01k\x01\x02\x01a\x01b\xc0\x01\x01x"],
        &[b"\x20\x01k\x07\xc0\x01\x01x"],
    ];
    let pairs: Strings = ["a", "1", "b", "x"].into_iter().collect();
    for (index, hash) in hashes.into_iter().enumerate() {
        let file = file_of("0015", &[template, &hash.concat()]);
        let mut reader = Reader::new(file.as_slice()).unwrap();
        let Some(Record::Key(key)) = reader.next_record().unwrap() else { panic!("no key") };
        assert_eq!(key.value, Value::Hash { fields_and_values: &pairs, expiries_ms: &[] });
        assert_eq!(reader.next_record().unwrap(), None);
        let is_by_id = index % 2 == 1;
        assert_eq!(count_records(&file_of("0015", hash)).is_err(), is_by_id);
    }
}

/// The id of the type `ReJSON-RL`.
const MODULE: &[u8] = b"\x81\x45\xe2\x52\x38\xdf\x91\x2c\x04";

#[test]
fn a_type_that_we_lack_is_named_with_its_key() {
    let complaint = |record: &[&[u8]]| count_records(&file_of("0014", record)).unwrap_err().to_string();
    assert!(complaint(&[b"\x1c\x04grid"]).ends_with(r#"key "grid": its type is "array", which is not supported"#));
    assert!(complaint(&[b"\x07\x03doc", MODULE]).contains(r#"key "doc": its type is "ReJSON-RL""#));
}

#[test]
fn what_a_module_keeps_apart_from_keys_is_named_and_passed_over() {
    let items: &[u8] = b"\x02\x02\x01\x40\xff\x03\xff\xff\xff\xff\x04\xff\xff\xff\xff\xff\xff\xff\xff\x05\x02ab\0";
    let file = file_of("0012", &[b"\xf7", MODULE, items, b"\0\x01k\x01v"]);
    let mut reader = Reader::new(file.as_slice()).unwrap();
    assert_eq!(reader.next_record().unwrap(), Some(Record::Aux { name: Record::MODULE_DATA, value: b"ReJSON-RL" }));
    assert!(matches!(reader.next_record().unwrap(), Some(Record::Key(KeyRecord { key: b"k", .. }))));
}

#[test]
fn field_expiries_read_back_only_if_there_are_any() {
    let strings: Strings = ["field", "value"].into_iter().collect();
    for (expiry, expected) in [(Some(12), vec![Some(12)]), (None, Vec::new())] {
        let sealed = payload(ValueType::HashWithExpiries as u8, |out| {
            write::length(out, 1);
            write::string(out, b"field");
            write::string(out, b"value");
            write::field_expiry_ms(out, expiry);
        });
        let value = Value::Hash { fields_and_values: &strings, expiries_ms: &expected };
        assert_eq!(Decoder::default().decode(&sealed).unwrap(), value);
    }
}

#[test]
fn scores_may_be_infinite_but_not_nan() {
    let scored = |score: f64| {
        payload(ValueType::SortedSet as u8, |out| {
            write::length(out, 1);
            write::string(out, b"m");
            write::score(out, score);
        })
    };
    let members: Strings = ["m"].into_iter().collect();
    let expected = Value::SortedSet { members: &members, scores: &[f64::INFINITY] };
    assert_eq!(Decoder::default().decode(&scored(f64::INFINITY)).unwrap(), expected);
    assert_eq!(refusal(&scored(f64::NAN)).to_string(), "at byte 4: a score is not a number");
}

#[test]
fn function_payloads_read_back() {
    let mut sealed = Vec::new();
    write::function(&mut sealed, b"one");
    write::function(&mut sealed, b"two");
    dump::seal(&mut sealed, Version::Redis10);
    assert_eq!(dump::functions(&sealed).unwrap(), ["one", "two"].into_iter().collect::<Strings>());
}

#[test]
fn a_bad_footer_differs_from_a_bad_body() {
    let mut damaged = payload(0, |out| write::string(out, b"text"));
    damaged[2] ^= 1;
    assert!(refusal(&damaged).is_bad_footer());
    assert!(refusal(b"short").is_bad_footer());
    assert!(!refusal(&payload(1, |out| write::length(out, 0))).is_bad_footer());
}

#[test]
fn unsupported_files_name_the_cause() {
    assert!(matches!(count_records(b"REDIS0016").unwrap_err().cause(), Cause::UnsupportedVersion(16)));
    assert!(matches!(count_records(b"VALKEY081").unwrap_err().cause(), Cause::UnsupportedVersion(81)));
    assert!(matches!(count_records(b"*1\r\n$4\r\nPING").unwrap_err().cause(), Cause::NotRdb));
    assert!(matches!(count_records(b"REDIS0013\xf3").unwrap_err().cause(), Cause::Module));
    assert!(matches!(count_records(b"REDIS0011\x16").unwrap_err().cause(), Cause::UnknownType(22)));
}

#[test]
fn a_huge_length_is_only_a_truncation() {
    for type_code in [0, 1, 2, 3, 4, 5, 9, 10, 11, 12, 13, 14, 15, 16, 17, 18, 19, 20, 21, 22] {
        let error = refusal(&payload(type_code, |out| write::length(out, u64::MAX)));
        assert!(matches!(error.cause(), Cause::Truncated), "type {type_code}: {error}");
    }
}

#[test]
fn every_truncation_and_seeded_mutation_is_noticed() {
    let file = small_file();
    assert_eq!(count_records(&file).unwrap(), 3);
    for size in 0..file.len() {
        assert!(matches!(count_records(&file[..size]).unwrap_err().cause(), Cause::Truncated));
    }
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..5000 {
        let mut damaged = file.clone();
        let index = random.usize(9..file.len());
        // A stray end marker before eight zero bytes would be a sound file without a checksum.
        damaged[index] = random.u8(..255);
        assert!(damaged == file || count_records(&damaged).is_err(), "byte {index}");
    }
}
