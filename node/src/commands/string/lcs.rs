//! `LCS`: the longest common subsequence, by the textbook table of prefix lengths.

use crate::dispatch::{Args, Argument, Context, Error, Options, Result};

/// A stretch that both strings have, by where it starts in each.
#[derive(Debug, PartialEq, Eq)]
struct Run {
    starts: [usize; 2],
    length: usize,
}

pub fn longest_common_subsequence(context: &mut Context<'_>, args: Args<'_>) -> Result {
    args[1..3].iter().for_each(|key| _ = context.keys.read(key));
    let [Ok(first), Ok(second)] = [1, 2].map(|index| super::string_of(context.keys.peek(args[index]))) else {
        return Err(Error::new("The specified keys must contain string values"));
    };
    let (first, second) = (first.unwrap_or_default(), second.unwrap_or_default());
    let (mut wants_length, mut wants_runs, mut wants_run_lengths, mut shortest) = (false, false, false, 0);
    let mut options = Options::new(&args[3..]);
    while let Some(option) = options.next() {
        match () {
            () if option.is("len") => wants_length = true,
            () if option.is("idx") => wants_runs = true,
            () if option.is("withmatchlen") => wants_run_lengths = true,
            () if option.is("minmatchlen") => shortest = options.value()?.integer()?.max(0) as usize,
            () => return Err(Error::SYNTAX),
        }
    }
    if wants_length && wants_runs {
        return Err(Error::new("If you want both the length and indexes, please just use IDX."));
    }
    let table_bytes = (first.len() + 1).saturating_mul(second.len() + 1).saturating_mul(size_of::<u32>());
    if table_bytes as u64 > context.settings.proto_max_bulk_len {
        return Err(Error::new("Insufficient memory, transient memory for LCS exceeds proto-max-bulk-len"));
    }

    let (runs, reply) = (common_runs(first, second), &mut *context.reply);
    let length = runs.iter().map(|run| run.length).sum();
    if wants_length {
        reply.count(length);
    } else if wants_runs {
        let shown: Vec<_> = runs.iter().filter(|run| run.length >= shortest).collect();
        reply.map(2);
        reply.bulk("matches");
        reply.array(shown.len());
        for run in shown {
            reply.array(2 + usize::from(wants_run_lengths));
            for start in run.starts {
                reply.array(2);
                [start, start + run.length - 1].into_iter().for_each(|position| reply.count(position));
            }
            wants_run_lengths.then(|| reply.count(run.length));
        }
        reply.bulk("len");
        reply.count(length);
    } else {
        reply.bulk(runs.iter().rev().map(|run| &first[run.starts[0]..][..run.length]).collect::<Vec<_>>().concat());
    }
    Ok(())
}

/// The subsequence's stretches, last first.
fn common_runs(first: &[u8], second: &[u8]) -> Vec<Run> {
    let width = second.len() + 1;
    let mut lengths = vec![0u32; (first.len() + 1) * width];
    for (row, letter) in first.iter().enumerate() {
        let (above, current) = lengths[row * width..].split_at_mut(width);
        for (column, other) in second.iter().enumerate() {
            current[column + 1] =
                if letter == other { above[column] + 1 } else { above[column + 1].max(current[column]) };
        }
    }
    let (mut runs, mut row, mut column) = (Vec::<Run>::new(), first.len(), second.len());
    while row > 0 && column > 0 {
        if first[row - 1] == second[column - 1] {
            let length = runs.pop_if(|run| run.starts == [row, column]).map_or(1, |run| run.length + 1);
            (row, column) = (row - 1, column - 1);
            runs.push(Run { starts: [row, column], length });
        } else if lengths[(row - 1) * width + column] > lengths[row * width + column - 1] {
            row -= 1;
        } else {
            column -= 1;
        }
    }
    runs
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn neighbouring_matches_form_one_run() {
        let runs = common_runs(b"slotwise", b"lots wisely");
        assert_eq!(runs, [Run { starts: [4, 5], length: 4 }, Run { starts: [1, 0], length: 3 }]);
    }
}
