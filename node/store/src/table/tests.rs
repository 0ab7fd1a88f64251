use std::collections::{BTreeMap, BTreeSet};

use super::*;

fn contents(table: &Table) -> BTreeMap<Vec<u8>, Vec<u8>> {
    table.iter().map(|entry| (entry.key().to_vec(), entry.as_string().unwrap().to_vec())).collect()
}

fn filled(keys: impl Iterator<Item = u32>) -> Table {
    let mut table = Table::default();
    keys.for_each(|key| assert!(table.put(&key.to_le_bytes(), Value::string(b""), None)));
    table
}

#[test]
fn a_table_behaves_like_a_map_and_its_clones_stand_still() {
    fastrand::seed(1);
    let (mut table, mut model) = (Table::default(), BTreeMap::new());
    for insert_percent in [90, 50, 0, 70, 0] {
        let (clone, cloned_model) = (table.clone(), model.clone());
        for step in 0..40_000u32 {
            let key = fastrand::u32(..5000).to_string().into_bytes();
            if fastrand::u8(..100) < insert_percent {
                let value = step.to_string().into_bytes();
                assert_eq!(table.put(&key, Value::string(&value), None), model.insert(key, value).is_none());
            } else {
                assert_eq!(table.remove(&key).is_some(), model.remove(&key).is_some());
            }
            assert_eq!(table.len(), model.len());
        }
        assert!(model.keys().all(|key| table.get(key).is_some()));
        assert!(table.segments().all(|segment| segment.len() <= SEGMENT_ENTRIES));
        assert_eq!(contents(&table), model);
        assert_eq!(contents(&clone), cloned_model);
    }
    assert_eq!(table.segments().count(), 1);
}

#[test]
fn a_scan_finds_every_lasting_key_while_the_table_grows_and_collapses() {
    for seed in 0..10 {
        fastrand::seed(seed);
        let mut table = filled(0..100);
        let (mut seen, mut cursor, mut is_big) = (BTreeSet::new(), Some(0), false);
        while let Some(position) = cursor {
            cursor = table.scan(position, &mut if is_big { 50 } else { 3 }, |entry| {
                seen.insert(entry.key().to_vec());
            });
            is_big = !is_big;
            for key in (1000..3000u32).map(u32::to_le_bytes) {
                assert!(if is_big { table.put(&key, Value::string(b""), None) } else { table.remove(&key).is_some() });
            }
        }
        assert!((0..100u32).all(|key| seen.contains(&key.to_le_bytes()[..])), "seed {seed}");
    }
}

#[test]
fn a_scan_of_a_still_table_visits_each_key_once() {
    let table = filled(0..20_000);
    // The shortest prefixes are shared by several segments.
    for bits in [POSITION_BITS, 29, 20, 10, 3] {
        let (mut visits, mut cursor) = (0, Some(0));
        while let Some(prefix) = cursor {
            assert!(prefix < 1 << bits);
            cursor = table.scan_by_prefix(bits, prefix, &mut 7, |_| visits += 1);
        }
        assert_eq!(visits, 20_000, "with {bits} bits");
    }
}

#[test]
fn removing_in_the_order_of_a_scan_gives_all_the_room_back() {
    let mut table = filled(0..400);
    let keys: Vec<Vec<u8>> = table.iter().map(|entry| entry.key().to_vec()).collect();
    keys.iter().for_each(|key| assert!(table.remove(key).is_some()));
    assert_eq!(table.segments().map(Segment::capacity).sum::<usize>(), 0);
}

#[test]
fn random_reaches_every_entry() {
    fastrand::seed(2);
    assert!(<Table>::default().random().is_none());
    for size in [1, 10, 2000] {
        let table = filled(0..size);
        let seen: BTreeSet<_> = (0..size * 30).map(|_| table.random().unwrap().key()).collect();
        assert_eq!(seen.len(), size as usize);
    }
}
