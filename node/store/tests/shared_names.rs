//! Field names that many hashes have are stored once. One test, since a process has one table of them.

use slotwise_store::{Entry, Kind, Packing, Value};

fn hash_of(names: &[String]) -> Entry {
    let mut entry = Entry::new(b"", Value::empty(Kind::Hash), None);
    let mut hash = entry.as_hash_mut().unwrap();
    names.iter().for_each(|name| assert!(hash.set(name.as_bytes(), b"v", Packing::default())));
    entry
}

fn text(entry: &Entry) -> String {
    let field = |(name, value): (&[u8], &[u8])| format!("{}={}", name.escape_ascii(), value.escape_ascii());
    entry.as_hash().unwrap().iter().map(field).collect::<Vec<_>>().join(" ")
}

#[test]
fn common_names_take_less_room_and_read_the_same() {
    let record = |number: u32| hash_of(&["last_login".into(), format!("only_{number:06}"), "full_name".into()]);
    let sizes: Vec<usize> = (0..100_000).map(|number| record(number).inline_size()).collect();
    assert_eq!(sizes[0] - sizes[99_999], "last_login".len() - 1 + "full_name".len() - 1);

    let mut entry = record(7);
    let mut hash = entry.as_hash_mut().unwrap();
    assert!(!hash.set(b"last_login", b"today", Packing::default()));
    assert_eq!(hash.view().get(b"full_name"), Some(&b"v"[..]));
    assert_eq!(text(&entry), "last_login=today only_000007=v full_name=v");
    let mut hash = entry.as_hash_mut().unwrap();
    assert!(hash.remove(b"last_login"));
    hash.set_expiry(b"full_name", Some(5));
    assert_eq!((hash.view().len(), hash.view().get(b"full_name")), (2, Some(&b"v"[..])));

    // More common names than the table has places.
    for name in (0..10_000).map(|number| [format!("name_{number}")]) {
        let expected = format!("{}=v", name[0]);
        (0..110).for_each(|_| assert_eq!(text(&hash_of(&name)), expected));
    }
}
