//! The payload of `RESTORE` or `FUNCTION RESTORE`. A client can compute the checksum, so the target does.
#![no_main]

use libfuzzer_sys::fuzz_target;
use slotwise_fuzz::values;
use slotwise_rdb::{Checksum, Decoder, dump, write};

fuzz_target!(init: slotwise_fuzz::sow(seeds()), |input: &[u8]| {
    let mut checksum = Checksum::new();
    checksum.update(input);
    let payload = [input, &checksum.value().to_le_bytes()].concat();
    if let Ok(value) = Decoder::default().decode(&payload) {
        values::store_and_dump(value);
    }
    let _ = dump::functions(&payload);
});

fn seeds() -> Vec<Vec<u8>> {
    let mut library = Vec::new();
    write::function(&mut library, b"code");
    let bodies = values::samples().into_iter().chain([library]);
    bodies.flat_map(|body| [12_u16, 80].map(|version| [&body[..], &version.to_le_bytes()].concat())).collect()
}
