//! The stored form of a backup.

use std::fs;
use std::path::Path;
use std::sync::Arc;

use object_store::memory::InMemory;
use object_store::{ObjectStore, ObjectStoreExt};
use slotwise_tests::Server;
use slotwise_tests::cluster::Cluster;
use slotwise_transfer::{Archive, Endpoint, Existing, Location};
use tempfile::TempDir;

use crate::tool::{backup, restore};

/// Never change these: backups of this format exist. Each file has `a` (slot 15495) and `b` (slot 3300).
const FORMAT_1: [(&str, &[u8]); 3] = [
    ("shard-0.rdb", b"REDIS0010\xfe\0\0\x01a\x03old\0\x01b\x03low\xff\0\0\0\0\0\0\0\0"),
    ("shard-1.rdb", b"REDIS0010\xfe\0\0\x01a\x04high\0\x01b\x03old\xff\0\0\0\0\0\0\0\0"),
    (
        "manifest.json",
        br#"{"format": 1, "started_at": "2026-01-02T03:04:05Z", "finished_at": "2026-01-02T03:04:06.5Z", "parts": [
            {"file": "shard-0.rdb", "bytes": 34, "slots": [[0, 99], [101, 8191]], "keys": 2,
             "sha256": "3c033617f20ca32fbe8847d94cb7c98b9c2450840fe5b19873acca675ce2571d",
             "node": "192.0.2.1:6379", "from_replica": true, "taken_at": "2026-01-02T03:04:05Z"},
            {"file": "shard-1.rdb", "bytes": 35, "slots": [[100, 100], [8192, 16383]], "keys": 2,
             "sha256": "8f08d8f37d3523e6723f13424523f3dfd628b0f6227813c29d49bcc0c2b240dc",
             "node": "192.0.2.2:6379", "from_replica": false, "taken_at": "2026-01-02T03:04:06Z"}]}"#,
    ),
];

fn format_1() -> TempDir {
    let folder = TempDir::new().unwrap();
    FORMAT_1.iter().for_each(|(name, bytes)| fs::write(folder.path().join(name), bytes).unwrap());
    folder
}

fn edit(path: &Path, change: impl FnOnce(&mut Vec<u8>)) {
    let mut bytes = fs::read(path).unwrap();
    change(&mut bytes);
    fs::write(path, bytes).unwrap();
}

#[test]
fn format_1_is_read_and_each_slot_comes_from_its_own_file() {
    let target = Server::node("");
    assert_eq!(restore(format_1().path(), &target, &[]).json()["keys"], 2);
    assert_eq!(target.ask("MGET a b"), "[high, low]");
}

#[test]
fn a_manifest_that_does_not_add_up_is_refused() {
    let target = Server::node("");
    for (old, new, complaint) in [
        (r#""format": 1"#, r#""format": 2"#, "it has format 2, and this release reads only format 1"),
        ("[100, 100], ", "", "no part has the slots 100"),
        ("[100, 100]", "[99, 100]", "it lists slot 99 twice"),
        ("16383", "16384", "8192-16384 is not a range of slots"),
        ("shard-1.rdb", "../shard-1.rdb", "is not the name of a file beside it"),
        ("]}", "", "cannot use manifest.json"),
    ] {
        let folder = format_1();
        edit(&folder.path().join("manifest.json"), |bytes| {
            *bytes = str::from_utf8(bytes).unwrap().replace(old, new).into()
        });
        restore(folder.path(), &target, &[]).fails_saying(complaint);
    }
    assert_eq!(target.ask("DBSIZE"), "0");
}

#[test]
fn a_missing_or_damaged_part_is_named_before_anything_is_written() {
    let (source, target) = (Cluster::new(3, 0), Server::node(""));
    source.fill(300);
    let (folder, _) = backup(&source[0]);
    let (last, attempt) = (folder.path().join("shard-2.rdb"), || restore(folder.path(), &target, &[]));
    edit(&last, |bytes| bytes[500] ^= 1);
    attempt().fails_saying("cannot use shard-2.rdb: it is damaged");
    edit(&last, |bytes| bytes.truncate(400));
    attempt().fails_saying("cannot use shard-2.rdb: it has 400 bytes");
    restore(&last, &target, &[]).fails_saying("the data ends too early");
    fs::remove_file(&last).unwrap();
    attempt().fails_saying("the part shard-2.rdb is missing");
    fs::remove_file(folder.path().join("manifest.json")).unwrap();
    attempt().fails_saying("no finished backup");
    assert_eq!(target.ask("DBSIZE"), "0");
}

#[tokio::test]
async fn a_backup_of_many_pieces_goes_through_an_object_store_and_is_deleted_from_it() {
    let (source, target) = (Server::node(""), Server::node(""));
    let value: Vec<u8> = (0..20u32 << 18).flat_map(u32::to_le_bytes).collect();
    assert_eq!(source.connect().call(("SET", "a", &value)), "OK");
    let store = Arc::new(InMemory::new());
    store.put(&"daily/1/notes.txt".into(), "ours".into()).await.unwrap();
    let location = Location::new(store.clone(), "daily/1".into());
    let [from, to] = [&source, &target].map(|server| Endpoint::new("127.0.0.1", server.port()));

    let place = location.clone();
    let round_trip = tokio::spawn(async move {
        let manifest = slotwise_transfer::backup(&from, &place, &()).await.unwrap();
        slotwise_transfer::restore(&Archive::Backup(place), &to, Existing::Refuse, &()).await.unwrap();
        manifest
    });
    let manifest = round_trip.await.unwrap();
    assert!(manifest.bytes() > 16 << 20);
    assert_eq!(location.manifest().await.unwrap(), Some(manifest));
    assert!(target.connect().bytes(("GET", "a")) == value);

    for _ in 0..2 {
        location.delete().await.unwrap();
    }
    let left = store.list_with_delimiter(Some(&"daily/1".into())).await.unwrap().objects;
    assert_eq!(left.iter().map(|object| object.location.as_ref()).collect::<Vec<_>>(), ["daily/1/notes.txt"]);
}
