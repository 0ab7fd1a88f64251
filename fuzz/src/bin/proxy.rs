//! A node's replies, which the proxy frames and merges without decoding them.
#![no_main]

// The node's crate takes minutes to build, and these files need none of it.
#[path = "../../../node/src/proxy/frame.rs"]
mod frame;
#[path = "../../../node/src/proxy/merge.rs"]
mod merge;

use libfuzzer_sys::fuzz_target;
use slotwise_resp::Reply;

use self::frame::Framer;
use self::merge::Merge::{AllSucceed, AnyValue, InKeyOrder, Join, Least, OneSucceeds, Sum, Zero};

const SEEDS: [&str; 4] = [
    ":1\r\n:9223372036854775807\r\n+OK\r\n",
    "*2\r\n$1\r\na\r\n$-1\r\n*1\r\n:0\r\n*-1\r\n",
    "%1\r\n=5\r\ntxt:a\r\n~2\r\n,1.5\r\n#t\r\n|1\r\n+a\r\n_\r\n(1\r\n>1\r\n!1\r\nx\r\n",
    "-NOTBUSY no\r\n-ERR no\r\n",
];

fuzz_target!(init: slotwise_fuzz::sow(SEEDS), |input: &[u8]| {
    let whole = frames(input, input.len());
    assert_eq!(frames(input, 1 + input.len() / 64), whole);
    let (answers, _) = whole;
    if answers.is_empty() {
        return;
    }
    let order: Vec<u16> = (0..answers.len() as u16).cycle().take(2 * answers.len()).collect();
    for merge in [AllSucceed, OneSucceeds, Sum, Least, Zero, Join, InKeyOrder, AnyValue] {
        let mut reply = Reply::default();
        merge.write(&answers, &order, &mut reply);
        assert_eq!(Framer::default().measure(reply.as_bytes()), Ok(Some(reply.len())), "{merge:?}");
    }
});

/// As a link does, when `step` bytes arrive at a time. Also says whether garbage came after them.
fn frames(input: &[u8], step: usize) -> (Vec<&[u8]>, bool) {
    let (mut framer, mut replies, mut start, mut arrived) = (Framer::default(), Vec::new(), 0, 0);
    loop {
        match framer.measure(&input[start..arrived]) {
            Ok(Some(length)) => {
                replies.push(&input[start..start + length]);
                start += length;
            }
            Ok(None) if arrived < input.len() => arrived = input.len().min(arrived + step),
            ending => return (replies, ending.is_err()),
        }
    }
}
