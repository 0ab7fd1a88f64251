//! A stream's messages share their field names, which must not let a small payload cost much.

use slotwise_rdb::write::{length, stream_parts};
use slotwise_rdb::{Decoder, StreamId, ValueType, Version, dump};
use slotwise_store::types::stream::{BlockLimits, Stream};
use slotwise_store::{Entry, Packings, codec};

fn id(ms: usize) -> StreamId {
    StreamId { ms: ms as u64, sequence: 1 }
}

/// A stream of one node, with a message for each of these fields.
fn payload(fields: &[(&[u8], &[u8])]) -> Vec<u8> {
    let (mut out, entries) = (vec![ValueType::Stream as u8], fields.len());
    length(&mut out, 1);
    stream_parts::node(&mut out, fields.iter().enumerate().map(|(ms, field)| (id(ms), std::iter::once(*field))));
    let (first_id, last_id, max_deleted_id) = (id(0), id(entries), StreamId::MIN);
    let totals = stream_parts::Totals { entries, first_id, last_id, max_deleted_id, entries_added: entries as u64 };
    stream_parts::totals(&mut out, totals);
    length(&mut out, 0);
    dump::seal(&mut out, Version::Redis10);
    out
}

fn restore(payload: &[u8]) -> Result<Entry, String> {
    let mut decoder = Decoder::default();
    let value = decoder.decode(payload).map_err(|cause| cause.to_string())?;
    Ok(Entry::new(b"key", codec::decode(value, Packings::default()).unwrap(), None))
}

#[test]
fn a_node_that_repeats_a_huge_name_endlessly_is_refused() {
    let name = vec![b'n'; 50_000];
    let refusal = restore(&payload(&vec![(&name[..], &b""[..]); 2000])).err().unwrap();
    assert!(refusal.ends_with("repeats very long field names too often"), "{refusal}");
}

#[test]
fn blocks_that_alternate_between_names_keep_one_copy_of_each() {
    let (name, value) = (vec![b'n'; 500_000], vec![b'v'; 5000]);
    let payload = payload(&[(&name[..], &b""[..]), (&b"other"[..], &value[..])].repeat(100));
    let used = restore(&payload).unwrap().memory_usage(usize::MAX);
    assert!(used < 2 * payload.len(), "{used} bytes for a payload of {}", payload.len());
}

#[test]
fn what_the_store_writes_is_accepted_whatever_its_limits() {
    for name in [4000, 50_000].map(|bytes| vec![b'n'; bytes]) {
        let mut stream = Stream::default();
        (0..3000)
            .for_each(|ms| stream.log.append(id(ms), std::iter::once((&name[..], &b""[..])), BlockLimits::new(0, 0)));
        let restored = restore(&codec::dump(&Entry::new(b"key", stream.into(), None))).unwrap();
        assert_eq!(restored.as_stream().unwrap().log.len(), 3000);
    }
}
