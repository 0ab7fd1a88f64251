//! A client's bytes.
#![no_main]

use libfuzzer_sys::fuzz_target;
use slotwise_resp::{Limits, ProtocolError, Request, RequestParser, encode_request};

const SEEDS: [&str; 4] = [
    "*3\r\n$3\r\nSET\r\n$0\r\n\r\n$12\r\nwith\r\na line\r\n*0\r\n*-1\r\n",
    "PING\r\n\nECHO  two words\n",
    "SET \"a \\x41\\n\" 'it\\'s'\r\n",
    "*2147483647\r\n$536870912\r\n",
];

type Requests = Vec<Vec<Vec<u8>>>;

fuzz_target!(init: slotwise_fuzz::sow(SEEDS), |input: &[u8]| {
    for authenticated in [true, false] {
        let limits = Limits { max_bulk_bytes: 512 << 20, authenticated };
        let whole = parse(input, input.len(), limits);
        assert_eq!(parse(input, 1 + input.len() / 64, limits), whole);
        let mut encoded = Vec::new();
        whole.0.iter().for_each(|request| encode_request(&mut encoded, request));
        assert_eq!(parse(&encoded, encoded.len(), Limits::TRUSTED), (whole.0, None));
    }
});

/// As a connection does, when `step` bytes arrive at a time.
fn parse(input: &[u8], step: usize, limits: Limits) -> (Requests, Option<ProtocolError>) {
    let (mut parser, mut requests, mut start, mut arrived) = (RequestParser::default(), Vec::new(), 0, 0);
    loop {
        let mut in_place = Vec::new();
        let (length, arguments) = match parser.parse(&input[start..arrived], limits, &mut in_place) {
            Ok(Request::InPlace { length }) => (length, in_place.into_iter().map(Vec::from).collect()),
            Ok(Request::Unquoted { length, arguments }) => (length, arguments),
            Ok(Request::Incomplete) if arrived < input.len() => {
                arrived = input.len().min(arrived + step);
                continue;
            }
            ending => return (requests, ending.err()),
        };
        assert!(length > 0);
        start += length;
        requests.push(arguments);
    }
}
