//! What `PFSELFTEST` checks: both encodings against plain registers, and estimates against true counts.

use super::registers::{Observation, REGISTER_COUNT};
use super::sketch::Draft;

/// Six standard errors.
const TOLERANCE: f64 = 0.049;

/// The error says what went wrong.
pub fn run() -> Result<(), String> {
    let mut rng = fastrand::Rng::with_seed(0);
    check_encoding(&mut rng, 2000, 32)?;
    check_encoding(&mut rng, 100_000, 63)?;
    check_estimates()
}

/// Ranks up to 32 keep a sketch sparse, and higher ones make it dense.
fn check_encoding(rng: &mut fastrand::Rng, edits: usize, max_rank: u8) -> Result<(), String> {
    let (mut draft, mut model) = (Draft::empty(), [0_u8; REGISTER_COUNT]);
    for _ in 0..edits {
        let seen = Observation { index: rng.usize(..REGISTER_COUNT), rank: rng.u8(1..=max_rank) };
        if draft.raise(seen, usize::MAX) != (seen.rank > model[seen.index]) {
            return Err(format!("register {} did not hold {}", seen.index, model[seen.index]));
        }
        model[seen.index] = model[seen.index].max(seen.rank);
    }
    if draft.view().registers() != Ok(model) {
        return Err(format!("registers with ranks up to {max_rank} read back wrong"));
    }
    Ok(())
}

fn check_estimates() -> Result<(), String> {
    let (mut sparse, mut dense) = (Draft::empty(), Draft::empty());
    dense.make_dense();
    for added in 1..=1_u32 << 19 {
        let seen = Observation::of(&added.to_le_bytes());
        sparse.raise(seen, 3000);
        dense.raise(seen, 0);
        if added.is_power_of_two() {
            let count = dense.view().count().unwrap_or(-1);
            if sparse.view().count() != Ok(count) {
                return Err(format!("the encodings disagree at {added} elements"));
            }
            if (count as f64 - f64::from(added)).abs() > (f64::from(added) * TOLERANCE).ceil() {
                return Err(format!("{added} elements were counted as {count}"));
            }
        }
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    #[test]
    fn passes() {
        assert_eq!(super::run(), Ok(()));
    }
}
