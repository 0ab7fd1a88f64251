//! The sparse encoding: runs of registers that hold the same rank. Lengths and ranks are stored less one.
//!
//! ```text
//! 00llllll            up to 64 empty registers
//! 01llllll llllllll   up to 16,384 empty registers
//! 1rrrrrll            up to 4 registers with a rank up to 32
//! ```
//!
//! The same registers can be cut into runs in several ways. To store the bytes that Redis would, an edit joins runs
//! only near the place that it changed, and the size limit is checked before it does.

use std::fmt;

use arrayvec::ArrayVec;

use super::registers::{Observation, REGISTER_COUNT, Registers};

pub const EMPTY: [u8; 2] = [0x7f, 0xff];

const MAX_RANK: u8 = 32;
const MAX_RANKED_LENGTH: usize = 4;
const MAX_SHORT_LENGTH: usize = 64;

/// How many pairs of runs an edit tries to join, starting with the run before it.
const JOIN_ATTEMPTS: usize = 5;

/// The runs do not cover each register exactly once.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Corrupt;

/// Only the dense encoding can take this edit.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Outgrown;

#[derive(Debug, Clone, Copy)]
pub struct Run {
    rank: u8,
    length: usize,
    /// The size of its code.
    bytes: usize,
}

impl Run {
    #[inline]
    fn at(body: &[u8], position: usize) -> Option<Self> {
        let code = *body.get(position)?;
        let low_bits = usize::from(code & 0x3f);
        Some(match code >> 6 {
            0 => Self { rank: 0, length: low_bits + 1, bytes: 1 },
            1 => Self { rank: 0, length: low_bits * 256 + usize::from(*body.get(position + 1)?) + 1, bytes: 2 },
            _ => Self { rank: ((code >> 2) & 0x1f) + 1, length: usize::from(code & 3) + 1, bytes: 1 },
        })
    }
}

/// As `PFDEBUG DECODE` prints it.
impl fmt::Display for Run {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (self.rank, self.bytes) {
            (0, 1) => write!(formatter, "z:{}", self.length),
            (0, _) => write!(formatter, "Z:{}", self.length),
            (rank, _) => write!(formatter, "v:{rank},{}", self.length),
        }
    }
}

pub fn runs(body: &[u8]) -> impl Iterator<Item = Run> {
    let mut position = 0;
    std::iter::from_fn(move || Run::at(body, position).inspect(|run| position += run.bytes))
}

pub fn check(body: &[u8]) -> Result<(), Corrupt> {
    let (mut registers, mut bytes) = (0, 0);
    // No run is empty, so a value with more of them is refused without reading it all.
    for run in runs(body).take(REGISTER_COUNT) {
        registers += run.length;
        bytes += run.bytes;
    }
    if registers == REGISTER_COUNT && bytes == body.len() { Ok(()) } else { Err(Corrupt) }
}

/// `body` has passed [`check`].
pub fn merge_into(body: &[u8], union: &mut Registers) {
    let mut index = 0;
    for run in runs(body) {
        if run.rank > 0 {
            union[index..index + run.length].iter_mut().for_each(|highest| *highest = run.rank.max(*highest));
        }
        index += run.length;
    }
}

/// Says whether the register rose. The runs, which have passed [`check`], are the part of `value` from `start` on.
pub fn raise(value: &mut Vec<u8>, start: usize, seen: Observation, max_bytes: usize) -> Result<bool, Outgrown> {
    if seen.rank > MAX_RANK {
        return Err(Outgrown);
    }
    let (mut previous, mut position, mut before) = (start, start, seen.index);
    let run = loop {
        let Some(run) = Run::at(value, position) else { return Ok(false) };
        if before < run.length {
            break run;
        }
        (previous, position, before) = (position, position + run.bytes, before - run.length);
    };
    if run.rank >= seen.rank {
        return Ok(false);
    }
    let mut codes = ArrayVec::<u8, 5>::new();
    for (rank, length) in [(run.rank, before), (seen.rank, 1), (run.rank, run.length - before - 1)] {
        match (rank, length) {
            (_, 0) => {}
            (0, 1..=MAX_SHORT_LENGTH) => codes.push((length - 1) as u8),
            (0, _) => codes.extend((0x4000_u16 | (length - 1) as u16).to_be_bytes()),
            _ => codes.push(ranked_code(rank, length)),
        }
    }
    if codes.len() > run.bytes && value.len() + codes.len() - run.bytes > max_bytes {
        return Err(Outgrown);
    }
    value.splice(position..position + run.bytes, codes);
    join_from(value, previous);
    Ok(true)
}

fn join_from(value: &mut Vec<u8>, mut position: usize) {
    for _ in 0..JOIN_ATTEMPTS {
        let Some(run) = Run::at(value, position) else { return };
        let Some(next) = Run::at(value, position + run.bytes) else { return };
        if run.rank > 0 && run.rank == next.rank && run.length + next.length <= MAX_RANKED_LENGTH {
            value[position] = ranked_code(run.rank, run.length + next.length);
            value.remove(position + 1);
        } else {
            position += run.bytes;
        }
    }
}

fn ranked_code(rank: u8, length: usize) -> u8 {
    0x80 | ((rank - 1) << 2) | (length - 1) as u8
}
