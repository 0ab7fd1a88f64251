//! A short walk through everything that handles raw memory. `make unsafe` runs it under Miri.

use slotwise_store::{CompactionCursor, Entry, Key, Keyspace, Kind, LockSet, Packing, Value};

/// Makes any sorted set a big one, whose members are counted allocations.
const NEVER_PACKED: Packing = Packing { max_elements: 0, max_element_bytes: 0 };

fn members(entry: &Entry) -> Vec<(Vec<u8>, f64)> {
    entry.as_sorted_set().unwrap().iter().map(|(name, score)| (name.to_vec(), score)).collect()
}

#[test]
fn copies_of_a_sorted_set_share_its_members_across_threads() {
    let mut original = Entry::new(b"key", Value::empty(Kind::SortedSet), None);
    let expected: Vec<_> = (0..12u8).map(|number| (vec![number; number.into()], f64::from(number))).collect();
    for (name, score) in &expected {
        original.as_sorted_set_mut().unwrap().insert(name, *score, NEVER_PACKED);
    }
    assert_eq!(original.encoding(), "skiplist");
    let copies = [original.clone(), original.clone(), original];
    std::thread::scope(|scope| {
        for (number, mut copy) in copies.into_iter().enumerate() {
            let mut expected = expected.clone();
            scope.spawn(move || {
                let mut set = copy.as_sorted_set_mut().unwrap();
                assert!(set.remove(&expected.remove(number).0));
                let (name, _) = expected.remove(5);
                set.insert(&name, 99.0, NEVER_PACKED);
                expected.push((name, 99.0));
                assert_eq!(members(&copy), expected);
            });
        }
    });
}

#[test]
fn entries_survive_compaction_and_being_changed_under_a_snapshot() {
    let name = |number: u8| [b"{tag}", &[number][..]].concat();
    let value = |number: u8| vec![number; if number.is_multiple_of(4) { 2000 } else { number.into() }];
    let keyspace = Keyspace::default();
    let mut keys = keyspace.lock(LockSet::ALL);
    for number in 0..24 {
        keys.put(&name(number), Value::string(&value(number)), (number % 3 == 0).then_some(1000));
    }
    let mut snapshot = keyspace.snapshot(&mut keys, |_| true);
    let mut cursor = CompactionCursor::default();
    while !keys.compact_where(&mut cursor, |_| true) {}
    for number in 0..24 {
        match number % 3 {
            0 => assert!(keys.set_expiry(&name(number), None)),
            1 => assert_eq!(keys.remove(&name(number)).unwrap().as_string(), Ok(&value(number)[..])),
            _ => keys.write(&name(number)).unwrap().grow_string(2100).unwrap().fill(0xff),
        }
    }
    drop(keys);
    keyspace.prefetch(0, [Key::new(&name(0))].into_iter());

    let mut seen = Vec::new();
    let mut record = |_, entry: &Entry| seen.push((entry.key().to_vec(), entry.as_string().unwrap().to_vec()));
    while let Some(objects) = snapshot.step(&mut record) {
        for (db, entry) in &objects {
            record(*db, entry);
        }
    }
    seen.sort();
    assert_eq!(seen, (0..24).map(|number| (name(number), value(number))).collect::<Vec<_>>());
}
