use std::collections::BTreeMap;

use fastrand::Rng;

use super::*;
use crate::{Packings, codec};

type OwnedFields = Vec<(Vec<u8>, Vec<u8>)>;

const CONSUMERS: [&[u8]; 3] = [b"a", b"b", b"c"];

#[derive(Debug, Clone, Default, PartialEq)]
struct Model {
    messages: BTreeMap<StreamId, OwnedFields>,
    pending: BTreeMap<StreamId, (Vec<u8>, Delivery)>,
}

fn id(ms: u64) -> StreamId {
    StreamId { ms, sequence: 0 }
}

fn owned(message: Message<'_>) -> (StreamId, OwnedFields) {
    (message.id, message.fields.map(|(name, value)| (name.to_vec(), value.to_vec())).collect())
}

fn append(log: &mut Log, id: StreamId, fields: &OwnedFields, limits: BlockLimits) {
    log.append(id, fields.iter().map(|(name, value)| (name.as_slice(), value.as_slice())), limits);
}

/// Messages `1-0` to `count-0`, in blocks of ten.
fn numbered(count: u64) -> Log {
    let (mut log, fields) = (Log::default(), vec![(b"temperature".to_vec(), b"20".to_vec())]);
    (1..=count).for_each(|ms| append(&mut log, id(ms), &fields, BlockLimits::new(10, 0)));
    log
}

fn assert_matches(stream: &Stream, model: &Model) {
    let messages: Vec<_> = stream.log.range(StreamId::MIN, StreamId::MAX).map(owned).collect();
    assert_eq!(messages, model.messages.clone().into_iter().collect::<Vec<_>>());
    let group = stream.group(b"g").unwrap();
    let pending: Vec<_> =
        group.pending().iter().map(|(id, each)| (id, (each.owner().unwrap().to_vec(), each.delivery))).collect();
    assert_eq!(pending, model.pending.clone().into_iter().collect::<Vec<_>>());
    assert_eq!((stream.log.len(), group.pending().len()), (messages.len(), pending.len()));
    for (name, consumer) in group.consumers() {
        let expected = pending.iter().filter(|(_, (owner, _))| owner.as_slice() == name).map(|(id, _)| *id);
        assert!(consumer.owned().iter().map(|(id, _)| id).eq(expected));
    }
}

fn random_fields(random: &mut Rng) -> OwnedFields {
    let (count, letter) = if random.u8(..5) == 0 { (random.u8(1..4), random.u8(b'a'..b'd')) } else { (2, b'a') };
    let longest: usize = if random.u16(..1000) == 0 { 100_000 } else { 20 };
    (0..count).map(|index| (vec![letter, index], vec![random.u8(..); random.usize(..longest)])).collect()
}

fn change_log(log: &mut Log, model: &mut Model, random: &mut Rng, limits: BlockLimits) {
    let some_id = StreamId { ms: random.u64(..=log.last_id.ms), sequence: random.u64(..2) };
    match random.u16(..1000) {
        0..750 => {
            let next = if random.bool() { log.last_id.successor().unwrap() } else { id(log.last_id.ms + 1) };
            let fields = random_fields(random);
            append(log, next, &fields, limits);
            model.messages.insert(next, fields);
        }
        750..995 => assert_eq!(log.remove(some_id), model.messages.remove(&some_id).is_some()),
        _ => {
            let (start, count) = (id(some_id.ms / 4), log.len() * 9 / 10);
            let (keep, excess) = if random.bool() {
                (Keep::From(start), model.messages.range(..start).count())
            } else {
                (Keep::Newest(count), log.len() - count)
            };
            let is_approximate = random.bool();
            let removed = log.trim(Trim { keep, is_approximate, max_removed: usize::MAX });
            assert!(removed == excess || (is_approximate && removed < excess));
            for _ in 0..removed {
                model.messages.pop_first();
            }
        }
    }
    assert_eq!(log.get(some_id).map(|message| owned(message).1).as_ref(), model.messages.get(&some_id));
    let end = id(random.u64(..=log.last_id.ms + 1));
    let expected = model.messages.range(..=end).rev().map(|(id, _)| *id).take_while(|id| *id >= some_id);
    assert!(log.range(some_id, end).rev().map(|message| message.id).take(20).eq(expected.take(20)));
}

fn change_group(group: &mut Group, model: &mut Model, random: &mut Rng, is_growing: bool) {
    let (some_id, name) = (id(random.u64(..1000)), CONSUMERS[random.usize(..CONSUMERS.len())]);
    group.add_consumer(name, 0);
    if random.u16(..1000) == 0 {
        let before = model.pending.len();
        model.pending.retain(|_, (owner, _)| owner.as_slice() != name);
        assert_eq!(group.remove_consumer(name), Some(before - model.pending.len()));
    } else if (random.u8(..10) == 0) == is_growing {
        assert_eq!(group.acknowledge(some_id), model.pending.remove(&some_id).is_some());
    } else {
        let delivery = Delivery { at_ms: random.i64(0..), count: random.u64(..9) };
        group.assign(some_id, name, delivery);
        model.pending.insert(some_id, (name.to_vec(), delivery));
    }
}

fn restored(payload: &[u8]) -> Entry {
    let mut decoder = slotwise_rdb::Decoder::default();
    let value = codec::decode(decoder.decode(payload).unwrap(), Packings::default()).unwrap();
    Entry::new(b"s", value, None)
}

#[test]
fn a_stream_behaves_like_two_maps_and_its_copies_do_not_change() {
    for (seed, limits) in [(1, BlockLimits::default()), (2, BlockLimits::new(2, 0)), (3, BlockLimits::new(0, 0))] {
        let (mut random, mut model, mut copies) = (Rng::with_seed(seed), Model::default(), Vec::new());
        let mut entry = Entry::new(b"s", Stream::default().into(), None);
        assert!(entry.as_stream_mut().unwrap().add_group(b"g", Group::new(StreamId::MIN, None)));
        for step in 0..5000 {
            let stream = entry.as_stream_mut().unwrap();
            change_log(&mut stream.log, &mut model, &mut random, limits);
            change_group(stream.group_mut(b"g").unwrap().1, &mut model, &mut random, step < 2500);
            if step % 499 == 0 {
                copies.push((Entry::new(b"copy", entry.value(), None), model.clone()));
            }
        }
        copies.push((entry, model));
        for (copy, model) in &copies {
            assert_matches(copy.as_stream().unwrap(), model);
            assert_matches(restored(&codec::dump(copy)).as_stream().unwrap(), model);
        }
    }
}

#[test]
fn a_write_after_a_clone_copies_one_block() {
    let original = numbered(5005);
    let mut copy = original.clone();
    assert!(copy.remove(id(2000)));
    assert_eq!(original.blocks().zip(copy.blocks()).filter(|(old, new)| !std::ptr::eq(*old, *new)).count(), 1);
}

#[test]
fn an_approximate_trim_takes_whole_blocks_up_to_its_limit() {
    let mut log = numbered(101);
    let trim = Trim { keep: Keep::Newest(55), is_approximate: true, max_removed: 35 };
    assert_eq!([log.trim(trim), log.trim(trim), log.trim(trim)], [30, 10, 0]);
}

#[test]
fn lag_is_unknown_until_a_group_has_passed_a_deletion() {
    let (mut log, mut group) = (numbered(5), Group::new(StreamId::MIN, None));
    assert_eq!(group.lag(&log), Some(5));
    group.advance(&log, id(1));
    assert_eq!((group.entries_read, group.lag(&log)), (Some(1), Some(4)));
    log.remove(id(3));
    group.advance(&log, id(2));
    assert_eq!((group.entries_read, group.lag(&log)), (None, None));
    group.advance(&log, id(4));
    group.advance(&log, id(5));
    assert_eq!((group.entries_read, group.lag(&log)), (Some(5), Some(0)));
}

#[test]
fn a_dump_has_the_bytes_that_redis_7_gives() {
    // Three messages, the last with other fields, and a group with one of them pending.
    const HEX: &str = concat!(
        "130110000000000000000100000000000000013e3e0000001800030100010101816102000102010001000181620204010201",
        "0101dfff020701040100010201040102018163028164028165028166020801ff0303050101000003010167010181ffffffff",
        "ffffffff0100000000000000010000000000000001e803000000000000030102616c69fae592a20100000100000000000000",
        "0100000000000000010a00af07b69aa3e5268d",
    );
    let payload: Vec<u8> =
        (0..HEX.len()).step_by(2).map(|at| u8::from_str_radix(&HEX[at..at + 2], 16).unwrap()).collect();
    let entry = restored(&payload);
    assert_eq!(entry.as_stream().unwrap().log.len(), 3);
    assert_eq!(codec::dump(&entry), payload);
}
