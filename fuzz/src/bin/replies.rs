//! Another server's replies: to a node in a handshake or a transfer, and to a Sentinel.
#![no_main]

// The node's crate takes minutes to build, and these files need no more of it.
#[path = "../../../node/src/net/peer/answer.rs"]
mod answer;
#[path = "../../../node/src/io_error.rs"]
mod io_error;

use std::io::BufReader;

use libfuzzer_sys::fuzz_target;
use slotwise_sentinel::wire::{self, Hello, Report};

use self::answer::{Answer, read_answer};

const SEEDS: [&str; 5] = [
    "\n\n+FULLRESYNC 0123 7\r\n:1\r\n-ERR no\r\n",
    "$4\r\ntext\r\n$-1\r\n*2\r\n*1\r\n:0\r\n*-1\r\n",
    "role:master\r\nslave0:ip=127.0.0.1,port=1,state=online,offset=5,lag=0\r\n",
    "role:slave\r\nmaster_host:host\r\nmaster_port:1\r\nmaster_link_down_since_seconds:9\r\nslave_priority:1\r\n",
    "127.0.0.1,26379,aaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaaa,1,group,127.0.0.1,6379,1",
];

fuzz_target!(init: slotwise_fuzz::sow(SEEDS), |input: &[u8]| {
    read_as_node(input);
    read_as_sentinel(input);
});

fn read_as_node(input: &[u8]) {
    let read = |capacity| {
        let mut source = BufReader::with_capacity(capacity, input);
        std::iter::from_fn(|| read_answer(&mut source).ok()).collect::<Vec<_>>()
    };
    let answers = read(8192);
    assert_eq!(read(3), answers);
    for Answer::Text(text) | Answer::Error(text) in answers {
        assert!(!text.contains(char::is_control), "it would be logged as it is");
    }
}

fn read_as_sentinel(input: &[u8]) {
    let _ = (Hello::parse(input), Report::parse(&String::from_utf8_lossy(input)));
    let mut rest = input;
    if let Ok(Some(answer)) = wire::Answer::take(&mut rest) {
        let length = input.len() - rest.len();
        assert_eq!(wire::Answer::take(&mut &input[..length]), Ok(Some(answer)));
        for cut in [length / 2, length - 1] {
            assert_eq!(wire::Answer::take(&mut &input[..cut]), Ok(None));
        }
    }
}
