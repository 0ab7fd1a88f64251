//! RDB values: one in every encoding, and their way through the store.

use slotwise_rdb::{Consumer, ConsumerGroup, Decoder, PendingEntry, Stream, StreamEntry, StreamId, Value, write};
use slotwise_store::{Entry, ListPacking, Packing, Packings, SetPacking, codec};

/// If the store accepts the value, it must give the same back.
pub fn store_and_dump(value: Value<'_>) {
    let never = Packing { max_elements: 0, max_element_bytes: 0 };
    let set = SetPacking { max_integers: 0, strings: never };
    let unpacked = Packings { list: ListPacking::new(1), set, sorted_set: never, hash: never };
    for packings in [Packings::default(), unpacked] {
        let Ok(stored) = codec::decode(value, packings) else { continue };
        let payload = codec::dump(&Entry::new(b"key", stored, None));
        assert!(elements(Decoder::default().decode(&payload).unwrap()) == elements(value), "the value has changed");
    }
}

/// Each as a name and what belongs to it, in an order that does not depend on the encoding.
fn elements(value: Value<'_>) -> Vec<(Vec<u8>, Vec<u8>)> {
    let alone = |name: &[u8]| (name.to_vec(), Vec::new());
    let mut elements: Vec<_> = match value {
        Value::String(bytes) => vec![alone(bytes)],
        Value::List(strings) => return strings.iter().map(alone).collect(),
        Value::Set(strings) => strings.iter().map(alone).collect(),
        Value::SortedSet { members, scores } => {
            members.iter().zip(scores).map(|(member, score)| (member.into(), score.to_le_bytes().into())).collect()
        }
        Value::Hash { fields_and_values, expiries_ms } => {
            let expiry = |index: usize| expiries_ms.get(index).copied().flatten().unwrap_or(-1).to_le_bytes();
            let fields = fields_and_values.pairs().enumerate();
            fields.map(|(index, (name, value))| (name.into(), [value, &expiry(index)].concat())).collect()
        }
        Value::Stream(stream) => stream_elements(stream),
    };
    elements.sort();
    elements
}

fn stream_elements(stream: &Stream) -> Vec<(Vec<u8>, Vec<u8>)> {
    let counters = (stream.last_id, stream.max_deleted_id, stream.entries_added);
    let mut elements = vec![(Vec::new(), format!("{counters:?}").into())];
    for entry in &stream.entries {
        let mut checksum = write::Checksum::new();
        entry.pairs().flat_map(<[_; 2]>::from).for_each(|text| checksum.update(text));
        elements.push((entry.id.to_string().into(), checksum.value().to_le_bytes().into()));
    }
    for group in &stream.groups {
        // A released entry keeps no time of delivery.
        let time_ms = |entry: &PendingEntry| (!group.released.contains(&entry.id)).then_some(entry.delivered_at_ms);
        let delivery = |entry: &PendingEntry| (entry.id, entry.delivery_count, time_ms(entry));
        elements.push((
            group.name.clone(),
            format!(
                "{:?}",
                (group.last_delivered_id, &group.released, group.pending.iter().map(delivery).collect::<Vec<_>>())
            )
            .into(),
        ));
        elements.extend(group.consumers.iter().map(|each| (each.name.clone(), each.pending.len().to_string().into())));
    }
    elements
}

/// Each is a type byte and what follows the key.
pub fn samples() -> Vec<Vec<u8>> {
    let pairs = || strings(&["a", "1", "b", "-70000"]);
    let time = 4_000_000_000_000_i64.to_le_bytes();
    let parts: [&[&[u8]]; 26] = [
        &[&[0], &strings(&["text"])],
        // Compressed: two letters, then a repeat of them.
        &[&[0, 0xc3, 6, 13, 1, b'a', b'b', 0xe0, 2, 1]],
        &[&[1, 4], &pairs()],
        &[&[2, 4], &pairs()],
        &[&[3, 2], b"\x01a\x031.5\x01b\xfe"],
        &[&[4, 2], &pairs()],
        &[&[5, 1, 1, b'a'], &1.5_f64.to_le_bytes()],
        &[&[9], &strings(&[b"\x01\x01a\x01\x00b\xff"])],
        &[&[10], &ziplist(&["a", "b"])],
        &[&[11], &strings(&[[2_u8, 0, 0, 0, 2, 0, 0, 0, 1, 0, 9, 0]])],
        &[&[12], &ziplist(&["a", "1.5"])],
        &[&[13], &ziplist(&["a", "b"])],
        &[&[14, 1], &ziplist(&["a", "b"])],
        &[&[16], &listpack(&["a", "b"])],
        &[&[17], &listpack(&["a", "1.5"])],
        &[&[18, 2, 2], &listpack(&["a", "b"]), b"\x01\x05plain"],
        &[&[19], &stream()],
        &[&[20], &listpack(&["a", "b"])],
        // Fields that expire: Valkey's form, then Redis's four.
        &[&[22, 1], b"\x01a\x01b", &time],
        &[&[22, 1, 9], b"\x01a\x01b"],
        &[&[23], &listpack(&["a", "b", "4000000000000"])],
        &[&[24], &time, b"\x01\x01\x01a\x01b"],
        &[&[25], &time, &listpack(&["a", "b", "0"])],
        &[&[27], &newest_stream()],
        // Hashes that carry a template.
        &[&[29, 0], &listpack(&["a"]), &listpack(&["0", "b"])],
        &[&[31, 1, 1], &strings(&["a", "b"])],
    ];
    let mut samples: Vec<_> = parts.iter().map(|parts| parts.concat()).collect();
    for (code, width) in [(1, 1), (2, 1), (4, 2)] {
        let mut big = vec![code];
        write::length(&mut big, 600 / width);
        big.extend(strings(&(0..600).map(|number| number.to_string()).collect::<Vec<_>>()));
        samples.push(big);
    }
    samples
}

fn strings(texts: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut out = Vec::new();
    texts.iter().for_each(|text| write::string(&mut out, text.as_ref()));
    out
}

fn listpack(texts: &[&str]) -> Vec<u8> {
    let element = |text: &&str| [&[0x80 | text.len() as u8], text.as_bytes(), &[1 + text.len() as u8]].concat();
    packed(&[], texts.iter().map(element).collect())
}

fn ziplist(texts: &[&str]) -> Vec<u8> {
    packed(&[0; 4], texts.iter().map(|text| [&[0, text.len() as u8], text.as_bytes()].concat()).collect())
}

/// The size, more of the header, the count, the elements and an end marker, as one string.
fn packed(header: &[u8], elements: Vec<Vec<u8>>) -> Vec<u8> {
    let rest = [header, &(elements.len() as u16).to_le_bytes(), &elements.concat(), &[0xff]].concat();
    strings(&[[&(4 + rest.len() as u32).to_le_bytes()[..], &rest].concat()])
}

fn stream() -> Vec<u8> {
    let mut out = Vec::new();
    write::stream(&mut out, &stream_with_a_group());
    out
}

fn newest_stream() -> Vec<u8> {
    let mut stream = stream_with_a_group();
    stream.groups[0].released = std::mem::take(&mut stream.groups[0].consumers[0].pending);
    let messages = vec![(b"message".into(), stream.last_id)];
    stream.idempotence.producers.push(slotwise_rdb::Producer { name: b"producer".into(), messages });
    let mut out = Vec::new();
    write::stream_as(&mut out, &stream, stream.revision());
    out
}

fn stream_with_a_group() -> Stream {
    let id = |ms| StreamId { ms, sequence: 1 };
    let entry = |(ms, field): (u64, &str)| StreamEntry::new(id(ms), [(field.as_bytes(), &b"-5000"[..])]);
    let group = ConsumerGroup {
        name: b"group".into(),
        last_delivered_id: id(2),
        entries_read: Some(2),
        pending: vec![PendingEntry { id: id(2), delivered_at_ms: 5, delivery_count: 1 }],
        consumers: vec![Consumer { name: b"one".into(), pending: vec![id(2)], ..Consumer::default() }],
        released: Vec::new(),
    };
    let entries = [(1, "a"), (2, "a"), (300, "b")].map(entry).into();
    Stream { entries, last_id: id(300), entries_added: 3, groups: vec![group], ..Stream::default() }
}
