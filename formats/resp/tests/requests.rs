use slotwise_resp::{Limits, ProtocolError, Request, RequestParser, encode_request};

const LIMITS: Limits = Limits { max_bulk_bytes: 1 << 20, authenticated: true };

/// Feeds the input in pieces of the given sizes, as a socket would.
fn parse_all(
    input: &[u8],
    limits: Limits,
    mut piece: impl FnMut() -> usize,
) -> Result<Vec<Vec<Vec<u8>>>, ProtocolError> {
    let (mut parser, mut requests) = (RequestParser::default(), Vec::new());
    let (mut start, mut end) = (0, 0);
    loop {
        let mut arguments = Vec::new();
        match parser.parse(&input[start..end], limits, &mut arguments)? {
            Request::InPlace { length } => {
                requests.push(arguments.iter().map(|argument| argument.to_vec()).collect());
                start += length;
            }
            Request::Unquoted { length, arguments } => {
                requests.push(arguments);
                start += length;
            }
            Request::Incomplete if end == input.len() => return Ok(requests),
            Request::Incomplete => end = input.len().min(end + piece()),
        }
    }
}

fn parse_whole(input: &[u8]) -> Result<Vec<Vec<Vec<u8>>>, ProtocolError> {
    parse_all(input, LIMITS, || input.len())
}

#[test]
fn requests_survive_any_cutting() {
    let mut random = fastrand::Rng::with_seed(1);
    for _ in 0..200 {
        let mut argument = || (0..random.usize(..150)).map(|_| random.u8(..)).collect::<Vec<u8>>();
        let requests: Vec<Vec<_>> = (1..13).map(|count| (0..count).map(|_| argument()).collect()).collect();
        let mut input = Vec::new();
        requests.iter().for_each(|request| encode_request(&mut input, request));
        assert_eq!(parse_all(&input, LIMITS, || random.usize(1..40)), Ok(requests));
    }
}

#[test]
fn damaged_input_reads_the_same_however_it_is_cut() {
    let mut random = fastrand::Rng::with_seed(2);
    for _ in 0..5000 {
        let mut input = b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$10\r\n0123456789\r\nGET 'k' \"\\x41\"\r\n".to_vec();
        for _ in 0..random.usize(1..4) {
            let place = random.usize(..input.len());
            input[place] = *random.choice(b"*$-019\r\n\"'\\ \xff").unwrap();
        }
        assert_eq!(parse_all(&input, LIMITS, || 1), parse_whole(&input));
    }
}

#[test]
fn inline_commands_take_quotes_and_escapes() {
    let expected = [&b"SET"[..], b"a b\n\xff", b"it's", b""].map(<[u8]>::to_vec).to_vec();
    assert_eq!(parse_whole(b" SET  \"a b\\n\\xff\" 'it\\'s' \"\"\r\n"), Ok(vec![expected]));
}

#[test]
fn each_fault_is_named() {
    let cases: [(&[u8], _); 8] = [
        (b"*x\r\n", ProtocolError::ArgumentCount),
        (b"*3000000000\r\n", ProtocolError::ArgumentCount),
        (b"*1\r\n$-1\r\n", ProtocolError::BulkLength),
        (b"*1\r\n$2000000\r\n", ProtocolError::BulkLength),
        (b"*1\r\n:1\r\n", ProtocolError::NotBulk(b':')),
        (b"*1\r\n$1\r\nabc\r\n", ProtocolError::MissingLineEnd),
        (b"SET 'a'b'c\r\n", ProtocolError::UnbalancedQuotes),
        (&[b'a'; 70_000], ProtocolError::InlineTooLong),
    ];
    for (input, error) in cases {
        assert_eq!(parse_whole(input), Err(error));
    }
}

#[test]
fn strangers_may_send_only_small_requests() {
    let parse = |input: &[u8]| parse_all(input, Limits { authenticated: false, ..LIMITS }, || 99);
    assert_eq!(parse(b"*11\r\n"), Err(ProtocolError::StrangerArgumentCount));
    assert_eq!(parse(b"*1\r\n$20000\r\n"), Err(ProtocolError::StrangerBulkLength));
}
