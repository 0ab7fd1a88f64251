//! A part of an append-only file, and a manifest. The snapshot that a part may start with is the `rdb` target's.
#![no_main]

use libfuzzer_sys::fuzz_target;
use slotwise_aof::{Error, Manifest, read_commands};

const SEEDS: [&str; 3] = [
    "#TS:1700000000\r\n*2\r\n$3\r\nDEL\r\n$1\r\na\r\n*1\r\n$5\r\nMULTI\r\n*1\r\n$3\r\nSET\r\n*1\r\n$4\r\nEXEC\r\n",
    "*2\r\n$3\r\nSET\r\n$4294967295\r\ntorn\r\n*1\r\n$3\r\nDEL",
    "# note\nfile base.rdb seq 2 type b\nfile old seq 1 type h\nfile \"a \\xc3\\xa9\" seq 2 type i startoffset 9\n",
];

fuzz_target!(init: slotwise_fuzz::sow(SEEDS), |input: &[u8]| {
    if let Ok(manifest) = Manifest::parse(input) {
        assert!(manifest.parts().all(|part| !part.name.contains('/')), "a part is outside the folder");
        assert_eq!(Manifest::parse(manifest.text().as_bytes()), Ok(manifest));
    }
    match read(input) {
        Ok((end, records)) => assert_eq!(read(&input[..end as usize]), Ok((end, records))),
        Err(error) => assert!(error.offset < input.len() as u64 && !error.cause.contains(char::is_control)),
    }
});

/// Where the torn tail starts, and the records before it.
fn read(part: &[u8]) -> Result<(u64, Vec<String>), Error> {
    let mut records = Vec::new();
    let end = read_commands(
        part,
        0,
        |arguments| arguments[0].len() == 3,
        |offset, record| {
            records.push(format!("{offset} {record:?}"));
            Ok(())
        },
    )?;
    Ok((end, records))
}
