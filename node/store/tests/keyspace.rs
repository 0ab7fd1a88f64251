use std::collections::{BTreeMap, BTreeSet};

use slotwise_store::{Entry, Expiry, Keys, Keyspace, Kind, LockSet, Packing, Snapshot, SweepCursor, Value};

type Contents = (Option<i64>, BTreeMap<Vec<u8>, Vec<u8>>);
type Model = BTreeMap<(u32, Vec<u8>), Contents>;

/// A string is modelled as a hash whose one field has no name.
fn contents(entry: &Entry) -> Contents {
    let fields = match entry.as_hash() {
        Ok(hash) => hash.iter().map(|(field, value)| (field.to_vec(), value.to_vec())).collect(),
        Err(_) => [(Vec::new(), entry.as_string().unwrap().to_vec())].into(),
    };
    (entry.expiry_ms(), fields)
}

fn write_randomly(keys: &mut Keys<'_>, model: &mut Model) {
    keys.db = fastrand::u32(..2);
    // Most keys share one tag, so that its table splits while it is walked.
    let number = fastrand::u32(..3000);
    let key = if number % 4 == 0 { format!("{number}") } else { format!("{{tag}}{number}") }.into_bytes();
    let value = vec![fastrand::u8(..); if number % 50 == 0 { 2000 } else { 5 }];
    match fastrand::u32(..10_000) {
        0 => {
            keys.flush(Some(keys.db), fastrand::bool());
            model.retain(|(db, _), _| *db != keys.db);
        }
        1..4 => {
            keys.swap_databases(0, 1);
            *model = std::mem::take(model).into_iter().map(|((db, key), value)| ((1 - db, key), value)).collect();
        }
        4..2000 => assert_eq!(keys.remove(&key).is_some(), model.remove(&(keys.db, key)).is_some()),
        2000..4000 => {
            let mut hash = keys.write_or(b"hash", || Value::empty(Kind::Hash)).as_hash_mut().unwrap();
            hash.set(&key, &value, Packing::default());
            model.entry((keys.db, b"hash".to_vec())).or_default().1.insert(key, value);
        }
        4000..5000 => {
            let expiry_ms = fastrand::bool().then(|| fastrand::i64(1..1000));
            let known = model.get_mut(&(keys.db, key.clone())).map(|contents| contents.0 = expiry_ms);
            assert_eq!(keys.set_expiry(&key, expiry_ms), known.is_some());
        }
        _ => {
            keys.put(&key, Value::string(&value), None);
            model.insert((keys.db, key), (None, [(Vec::new(), value)].into()));
        }
    }
}

struct Reading<'a> {
    snapshot: Snapshot<'a>,
    expected: Model,
    seen: Model,
}

impl Reading<'_> {
    /// Says whether there is more, and checks the result if not.
    fn step(&mut self) -> bool {
        let mut record = |db, entry: &Entry| {
            assert!(self.seen.insert((db, entry.key().to_vec()), contents(entry)).is_none(), "yielded twice");
        };
        let Some(objects) = self.snapshot.step(&mut record) else {
            assert!(self.seen == self.expected, "the snapshot is not the state at its cut");
            return false;
        };
        objects.iter().for_each(|(db, entry)| record(*db, entry));
        true
    }
}

#[test]
fn overlapping_snapshots_each_yield_the_state_at_their_cut() {
    for seed in 0..4 {
        fastrand::seed(seed);
        let (keyspace, mut model) = (Keyspace::default(), Model::new());
        let mut readings: Vec<Reading<'_>> = Vec::new();
        for step in 0..30_000 {
            let mut keys = keyspace.lock(LockSet::ALL);
            write_randomly(&mut keys, &mut model);
            if step % 1500 == 0 {
                let modulus = fastrand::u16(1..3);
                let includes = |slot| slot % modulus == 0;
                let mut expected = model.clone();
                expected.retain(|(_, key), _| includes(slotwise_resp::key_slot(key)));
                readings.push(Reading {
                    snapshot: keyspace.snapshot(&mut keys, includes),
                    expected,
                    seen: Model::new(),
                });
            }
            drop(keys);
            readings.retain_mut(|reading| fastrand::u32(..20_000) != 0 && (fastrand::bool() || reading.step()));
        }
        readings.iter_mut().for_each(|reading| while reading.step() {});
        let keys = keyspace.lock(LockSet::ALL);
        let expiring = model.iter().filter(|((db, _), (expiry_ms, _))| *db == 0 && expiry_ms.is_some()).count();
        assert_eq!(keys.counts(0).keys + keys.counts(1).keys, model.len());
        assert_eq!(keys.counts(0).expiring_keys, expiring);
    }
}

#[test]
fn marks_left_by_an_abandoned_snapshot_hide_nothing_from_the_next() {
    // Removing most keys in between collapses the tag's table.
    for kept in [6000, 100] {
        let keyspace = filled(6000);
        let name = |number: usize| format!("{{tag}}{number}").into_bytes();
        let mut keys = keyspace.lock(LockSet::ALL);
        let abandoned = keyspace.snapshot(&mut keys, |_| true);
        (0..6000).for_each(|number| _ = keys.put(&name(number), Value::string(b"w"), None));
        drop(keys);
        drop(abandoned);

        let mut keys = keyspace.lock(LockSet::ALL);
        (kept..6000).for_each(|number| drop(keys.remove(&name(number))));
        let expected = keys.iter().map(|entry| ((0, entry.key().to_vec()), contents(entry))).collect();
        let mut reading = Reading { snapshot: keyspace.snapshot(&mut keys, |_| true), expected, seen: Model::new() };
        (0..6000).step_by(7).for_each(|number| _ = keys.put(&name(number), Value::string(b"x"), None));
        drop(keys);
        while reading.step() {}
    }
}

#[test]
fn a_write_during_a_snapshot_sets_aside_only_its_own_key() {
    let keyspace = Keyspace::default();
    let (mut keys, value) = (keyspace.lock(LockSet::ALL), [b'v'; 1000]);
    let write = |keys: &mut Keys<'_>, number: usize| {
        keys.put(format!("{{tag}}{number}").as_bytes(), Value::string(&value), None);
    };
    // They take more than a backlog holds.
    (0..20_000).for_each(|number| write(&mut keys, number));
    let snapshot = keyspace.snapshot(&mut keys, |_| true);
    (0..40_000).for_each(|number| write(&mut keys, number % 2000));
    let is_congested_by_few = keys.is_congested;
    (0..20_000).for_each(|number| write(&mut keys, number));
    let is_congested_by_all = keys.is_congested;
    drop(keys);
    drop(snapshot);
    assert!(!is_congested_by_few && is_congested_by_all);
}

fn filled(count: i64) -> Keyspace {
    let keyspace = Keyspace::default();
    let mut keys = keyspace.lock(LockSet::ALL);
    for number in 0..count {
        let key = if number % 3 == 0 { format!("{number}") } else { format!("{{tag}}{number}") };
        keys.put(key.as_bytes(), Value::string(b"v"), (number % 2 == 0).then_some(number));
    }
    drop(keys);
    keyspace
}

#[test]
fn a_scan_visits_every_key_once_and_skips_hidden_slots() {
    let keyspace = filled(6000);
    let mut keys = keyspace.lock(LockSet::ALL);
    let scan = |keys: &Keys<'_>| {
        let (mut seen, mut cursor) = (BTreeSet::new(), 0);
        loop {
            cursor = keys.scan(cursor, 10, |entry| assert!(seen.insert(entry.key().to_vec())));
            assert!(cursor < 1 << 53);
            if cursor == 0 {
                return seen.len();
            }
        }
    };
    assert_eq!(scan(&keys), 6000);
    let slot = slotwise_resp::key_slot(b"tag");
    keys.set_hidden(slot, true);
    let visible = 6000 - keys.slot_len(slot);
    assert_eq!((scan(&keys), keys.counts(0).keys, keys.iter().count()), (visible, visible, visible));
    assert!(keys.sample(100, true).all(|(_, entry)| entry.expiry_ms().is_some() && entry.key()[0] != b'{'));
}

#[test]
fn one_round_of_the_sweep_removes_exactly_what_is_due() {
    let keyspace = filled(6000);
    for (now_ms, expected) in [(2000, 1000), (2000, 0), (i64::MAX, 2000)] {
        let (mut cursor, mut removed, mut is_done) = (SweepCursor::default(), 0, false);
        while !is_done {
            let mut keys = keyspace.lock(cursor.locks());
            (keys.now_ms, keys.expiry) = (now_ms, Expiry::Remove);
            is_done = keys.sweep(&mut cursor);
            removed += keys.expired.len();
        }
        assert_eq!(removed, expected);
    }
    assert_eq!(keyspace.lock(LockSet::ALL).counts(0).keys, 3000);
}

#[test]
fn a_replica_hides_an_expired_key_and_a_primary_removes_it() {
    let keyspace = filled(1);
    let mut keys = keyspace.lock(LockSet::ALL);
    keys.now_ms = 5;
    for (expiry, is_found, remaining) in
        [(Expiry::Ignore, true, 1), (Expiry::Hide, false, 1), (Expiry::Remove, false, 0)]
    {
        keys.expiry = expiry;
        assert_eq!((keys.read(b"0").is_some(), keys.counts(0).keys), (is_found, remaining));
    }
    assert_eq!(keys.expired.len(), 1);
}
