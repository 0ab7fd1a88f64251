//! Printing each contender's median and spread, and our ratio to the others.

use slotwise_tests::Program;

use crate::CONTENDERS;

pub fn heading(title: &str) {
    heading_for(&CONTENDERS, title);
}

pub fn heading_for(programs: &[Program], title: &str) {
    let names: String = programs.iter().map(|program| format!("{:>18}", format!("{program:?}"))).collect();
    let ratios: String = programs[1..].iter().map(|program| format!("{:>11}", format!("/ {program:?}"))).collect();
    println!("\n{title:<44}{names:<72}{ratios}");
}

/// Prints a row for each label. `samples` has each contender's rounds, and each round a figure for each label.
pub fn rows<const N: usize>(labels: [&str; N], samples: &[Vec<[f64; N]>]) {
    for (index, label) in labels.into_iter().enumerate() {
        let figures = |rounds: &Vec<[f64; N]>| rounds.iter().map(|round| round[index]).collect();
        row(label, &mut samples.iter().map(figures).collect::<Vec<Vec<f64>>>());
    }
}

/// Each contender's rounds, taken in turns.
pub fn interleaved<C, T>(contenders: &[C], rounds: usize, mut measure: impl FnMut(&C) -> T) -> Vec<Vec<T>> {
    let mut samples: Vec<Vec<T>> = contenders.iter().map(|_| Vec::new()).collect();
    for (index, contender) in (0..rounds).flat_map(|_| contenders.iter().enumerate()) {
        samples[index].push(measure(contender));
    }
    samples
}

/// `samples` has each contender's rounds.
pub fn row(label: &str, samples: &mut [Vec<f64>]) {
    samples.iter_mut().for_each(|rounds| rounds.sort_by(f64::total_cmp));
    let median = |rounds: &[f64]| median(rounds.iter().copied());
    let cell = |rounds: &Vec<f64>| {
        let spread = 50.0 * (rounds[rounds.len() - 1] - rounds[0]) / median(rounds);
        format!(
            "{:>12.1} {:<5}",
            median(rounds),
            if rounds.len() > 1 { format!("±{spread:.0}%") } else { String::new() }
        )
    };
    let ratios: String =
        samples[1..].iter().map(|rounds| format!("{:>11.2}", median(&samples[0]) / median(rounds))).collect();
    println!("  {label:<42}{:<72}{ratios}", samples.iter().map(cell).collect::<String>());
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
