//! An RDB file.
#![no_main]

use std::io::BufReader;

use libfuzzer_sys::fuzz_target;
use slotwise_fuzz::values;
use slotwise_rdb::{Reader, Record, write};

fuzz_target!(init: slotwise_fuzz::sow(seeds()), |input: &[u8]| {
    let Ok(mut whole) = Reader::new(input) else { return };
    let mut cut = Reader::new(BufReader::with_capacity(5, input)).unwrap();
    loop {
        let record = whole.next_record().map_err(|cause| cause.to_string());
        assert!(cut.next_record().map_err(|cause| cause.to_string()) == record, "the cuts have changed a record");
        match record {
            Ok(Some(Record::Key(key))) => values::store_and_dump(key.value),
            Ok(Some(_)) => {}
            Ok(None) | Err(_) => return,
        }
    }
});

/// Their checksum is zero, which stands for none.
fn seeds() -> Vec<Vec<u8>> {
    let file = |header: &str, sample: &[u8]| {
        let mut out = Vec::from(header);
        write::aux(&mut out, "repl-offset", "300");
        write::function(&mut out, b"code");
        write::select_db(&mut out, 1);
        write::expiry_ms(&mut out, 99);
        out.extend([&sample[..1], b"\x03key", &sample[1..]].concat());
        write::end_marker(&mut out);
        out.extend([0; 8]);
        out
    };
    values::samples().iter().flat_map(|sample| ["REDIS0015", "VALKEY080"].map(|header| file(header, sample))).collect()
}
