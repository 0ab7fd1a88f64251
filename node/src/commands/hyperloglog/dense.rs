//! The dense encoding: six bits a register, lowest bit first, so four registers in every three bytes.

use super::registers::{Observation, REGISTER_COUNT, Registers};

pub const BYTES: usize = REGISTER_COUNT / 4 * 3;

/// Says whether the register rose. `body` has [`BYTES`] bytes.
pub fn raise(body: &mut [u8], seen: Observation) -> bool {
    let group = &mut body.as_chunks_mut::<3>().0[seen.index / 4];
    let mut ranks = unpack(*group);
    let rises = ranks[seen.index % 4] < seen.rank;
    if rises {
        ranks[seen.index % 4] = seen.rank;
        *group = pack(ranks);
    }
    rises
}

pub fn merge_into(body: &[u8], union: &mut Registers) {
    for (group, highest) in body.as_chunks::<3>().0.iter().zip(union.as_chunks_mut::<4>().0) {
        let ranks = unpack(*group);
        *highest =
            [highest[0].max(ranks[0]), highest[1].max(ranks[1]), highest[2].max(ranks[2]), highest[3].max(ranks[3])];
    }
}

pub fn encode(registers: &Registers) -> impl Iterator<Item = u8> {
    registers.as_chunks::<4>().0.iter().flat_map(|ranks| pack(*ranks))
}

fn unpack([a, b, c]: [u8; 3]) -> [u8; 4] {
    [a & 63, (a >> 6) | ((b & 15) << 2), (b >> 4) | ((c & 3) << 4), c >> 2]
}

fn pack([a, b, c, d]: [u8; 4]) -> [u8; 3] {
    [a | (b << 6), (b >> 2) | (c << 4), (c >> 4) | (d << 2)]
}
