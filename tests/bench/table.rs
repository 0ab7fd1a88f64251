//! Printing each contender's median and spread, and our ratio to the others.

use crate::CONTENDERS;

pub fn heading(title: &str) {
    let names: String = CONTENDERS.map(|program| format!("{:>18}", format!("{program:?}"))).concat();
    let ratios: String = CONTENDERS[1..].iter().map(|program| format!("{:>11}", format!("/ {program:?}"))).collect();
    println!("\n{title:<44}{names}{ratios}");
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
    println!("  {label:<42}{:<54}{ratios}", samples.iter().map(cell).collect::<String>());
}

pub fn median(samples: impl IntoIterator<Item = f64>) -> f64 {
    let mut samples = Vec::from_iter(samples);
    samples.sort_by(f64::total_cmp);
    samples[samples.len() / 2]
}
