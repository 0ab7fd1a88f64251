use std::sync::Arc;

use slotwise_resp::{Lent, Reply};

struct Bytes(Vec<u8>);

impl Lent for Bytes {
    fn bytes(&self) -> &[u8] {
        &self.0
    }
}

/// Replies with values of all sizes, of which one is taken back.
fn write(reply: &mut Reply) {
    for (fill, length) in (b'a'..).zip([5000, 10, 9000, 7000, 4096, 2 << 20]) {
        let (start, value) = (reply.len(), Arc::new(Bytes(vec![fill; length])));
        reply.bulk_or_loan(&value.0, || Some(value.clone()));
        if length == 9000 {
            reply.truncate(start);
        }
    }
}

fn copied_and_lent(write: impl Fn(&mut Reply)) -> (Vec<u8>, Reply) {
    let (mut copied, mut lent) = (Reply::default(), Reply::default());
    lent.accept_loans();
    write(&mut copied);
    write(&mut lent);
    (copied.into_bytes(), lent)
}

#[test]
fn lent_values_read_as_copied_ones_wherever_a_write_stops() {
    let stops = [0, 3, 7, 100, 5007, 5009, 5030, 12_000, 16_000, 20_000];
    for sent in stops {
        let (expected, mut reply) = copied_and_lent(write);
        assert!(reply.has_loans());
        for end in stops.into_iter().filter(|end| *end >= sent) {
            let pieces: Vec<u8> = reply.pieces(sent..end).iter().flat_map(|piece| piece.to_vec()).collect();
            assert!(pieces == expected[sent..end], "from {sent} to {end}");
        }
        assert_eq!(reply.len(), expected.len());
        reply.consume(sent);
        assert!(*reply.as_bytes() == expected[sent..], "from {sent}");
    }
}

#[test]
fn a_header_that_is_added_afterwards_moves_lent_values_too() {
    let (expected, mut reply) = copied_and_lent(|reply| {
        let pending = reply.open();
        write(reply);
        reply.close(pending, |reply| reply.array(5));
    });
    reply.settle_loans();
    assert!(reply.as_bytes() == expected);
}
