//! Hash fields that expire, as the keyspace sees them.

use slotwise_store::types::Field;
use slotwise_store::{Expiry, Keys, Keyspace, LockSet, Packing, SweepCursor};

fn put(keys: &mut Keys<'_>, key: &[u8], name: &[u8], expiry_ms: Option<i64>) -> bool {
    let field = Field { name, value: b"value", expiry_ms };
    keys.edit_hash(key, [name].into_iter(), |hash| hash.put(field, Packing::default())).unwrap().0
}

#[test]
fn the_sweep_removes_what_is_due_in_short_steps() {
    let keyspace = Keyspace::default();
    let mut keys = keyspace.lock(LockSet::ALL);
    keys.expiry = Expiry::Remove;
    for number in 0..10_000_i64 {
        put(&mut keys, b"big", &number.to_le_bytes(), (number % 10 != 0).then_some(number));
    }
    for number in 0..500_i64 {
        put(&mut keys, &number.to_le_bytes(), b"only", Some(number * 20));
    }
    assert_eq!(keys.counts(0).keys_with_expiring_fields, 501);
    let mut cursor = SweepCursor::default();
    for (now_ms, fields_left, keys_left) in [(0, 10_000, 501), (5000, 5500, 251), (10_000, 1000, 1)] {
        keys.now_ms = now_ms;
        assert_eq!(keys.read_hash(b"big").unwrap().iter().count(), fields_left);
        while !keys.sweep(&mut cursor) {
            assert!(keys.expired_fields.drain(..).map(|expired| expired.fields.len()).sum::<usize>() < 2000);
        }
        assert_eq!((keys.read_hash(b"big").unwrap().len(), keys.counts(0).keys), (fields_left, keys_left));
    }
    assert_eq!(keys.counts(0).keys_with_expiring_fields, 0);
}

#[test]
fn a_write_first_removes_the_expired_fields_that_it_names() {
    let keyspace = Keyspace::default();
    let mut keys = keyspace.lock(LockSet::ALL);
    put(&mut keys, b"key", b"field", Some(10));
    keys.set_expiry(b"key", Some(1000));
    keys.now_ms = 20;
    assert!(!put(&mut keys, b"key", b"field", Some(10)), "a replica applying its stream ignores deadlines");
    keys.expiry = Expiry::Remove;
    assert!(put(&mut keys, b"key", b"field", None));
    assert_eq!(keys.expired_fields[0].fields, [b"field"]);
    assert!(keys.expired_fields[0].emptied_key);
    assert_eq!(keys.peek(b"key").unwrap().expiry_ms(), None, "the replica gets HDEL, which takes the key's expiry too");
    assert_eq!(keys.counts(0).keys_with_expiring_fields, 0);
}
