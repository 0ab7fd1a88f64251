use slotwise_aof::{Error, Manifest, Part, Record, read_commands};
use slotwise_resp::encode_request;

fn encode(lines: &[&str]) -> Vec<u8> {
    let mut bytes = Vec::new();
    for line in lines {
        if line.starts_with('#') {
            bytes.extend(format!("{line}\r\n").bytes());
        } else {
            encode_request(&mut bytes, &line.split(' ').collect::<Vec<_>>());
        }
    }
    bytes
}

/// The records, and where the whole ones end.
fn read(bytes: &[u8]) -> Result<(Vec<String>, u64), Error> {
    let mut lines = Vec::new();
    let each = |_: u64, record: Record<'_>| {
        let line = match record {
            Record::Command(args) => args.join(&b' '),
            Record::Comment(text) => text.to_vec(),
        };
        lines.push(String::from_utf8_lossy(&line).into_owned());
        Ok(())
    };
    let end = read_commands(bytes, 0, |args| args[0] == b"SET", each)?;
    Ok((lines, end))
}

const UNITS: [&[&str]; 4] = [&["SET a 1"], &["#TS:1"], &["MULTI", "SET b 2", "#TS:2", "SET c 3", "EXEC"], &["SET d 4"]];

#[test]
fn a_file_cut_anywhere_gives_the_whole_transactions_before_the_cut() {
    let bytes = encode(&UNITS.concat());
    for cut in 0..=bytes.len() {
        let prefixes = (0..=UNITS.len()).map(|count| UNITS[..count].concat());
        let mut whole = prefixes.take_while(|lines| encode(lines).len() <= cut).last().unwrap();
        let (lines, end) = read(&bytes[..cut]).unwrap();
        assert_eq!(end, encode(&whole).len() as u64);
        whole.retain(|line| !["MULTI", "EXEC"].contains(line));
        assert_eq!(lines, whole);
    }
}

#[test]
fn a_transaction_may_span_many_reads() {
    let long = format!("SET long {}", "x".repeat(300_000));
    let bytes = encode(&["SET a 1", "MULTI", &long, &long, "EXEC", "SET b 2"]);
    let (lines, end) = read(&bytes).unwrap();
    assert!(lines == ["SET a 1", &long, &long, "SET b 2"] && end == bytes.len() as u64);
}

#[test]
fn damage_is_named_with_its_offset() {
    let (head, tail) = (encode(&["SET a 1"]), encode(&["SET z 9", "#TS:1"]));
    for (damage, cause) in [
        ("junk", "expected '*', got 'j'"),
        ("*0\r\n", "has no name"),
        ("*1\r\n$4\r\nEXEC\r\n", "EXEC without MULTI"),
        ("*1\r\n$3\r\nS\nT\r\n", "unknown command 'S\\nT'"),
        ("*2\r\n$3\r\nSET\r\n$99999999999\r\n", "invalid bulk length"),
        ("*2\r\n$3\r\nSET\r\n$900\r\nk\r\n", "reaches past the end"),
    ] {
        let error = read(&[&head[..], damage.as_bytes(), &tail[..]].concat()).unwrap_err();
        assert!(error.offset == head.len() as u64 && error.cause.contains(cause), "{error}");
    }
    assert!(read(&encode(&["MULTI", "SET a 1", "EXEX", "SET b 2"])).is_err());
}

#[test]
fn any_name_reads_back_from_a_manifest() {
    let part = |name: &str, sequence| Part { name: name.into(), sequence };
    let increments = vec![part("a \"b\"\n'é'", 1), part("c", 7)];
    let manifest = Manifest { base: Some(part("base", 3)), increments, history: vec![part("old", 2)] };
    assert_eq!(Manifest::parse(manifest.text().as_bytes()), Ok(manifest));
}

#[test]
fn a_damaged_manifest_is_named_with_its_offset() {
    let second = |line: &str| Manifest::parse(format!("file a seq 2 type i\n{line}\n").as_bytes());
    assert!(second("# note").is_ok() && second("type i seq 3 file b startoffset 9").is_ok());
    for line in ["", "file b seq 2 type i", "file ../b seq 3 type i", "file b seq x type i", "file b seq 3 type x"] {
        assert_eq!(second(line).unwrap_err().offset, 20, "{line}");
    }
    assert!(Manifest::parse(b"").is_err());
}
