//! Text for people: colour, wrapping and tables. All but [`say`] and [`Look::of_output`] is pure.

use std::fmt::Display;
use std::io::Write;

use console::{Alignment, Style, Term, measure_text_width, pad_str};
use indicatif::HumanCount;

const BAR_WIDTH: usize = 24;

/// Prints a line. Unlike `println!` it survives a closed pipe, so nodes are still stopped in order afterwards.
pub fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

/// What the output can show. The default suits a file or a pipe.
#[derive(Clone, Copy, Default)]
pub struct Look {
    pub colour: bool,
    /// The columns of a terminal.
    pub width: Option<usize>,
}

impl Look {
    /// Colour follows `NO_COLOR`, `CLICOLOR` and `CLICOLOR_FORCE`.
    pub fn of_output() -> Self {
        let output = Term::stdout();
        Self { colour: console::colors_enabled(), width: output.is_term().then(|| output.size().1.into()) }
    }

    pub fn paint(self, style: Style, text: impl Display) -> String {
        style.force_styling(self.colour).apply_to(text).to_string()
    }

    pub fn fit(self, width: usize) -> usize {
        self.width.map_or(width, |columns| columns.min(width))
    }

    /// Breaks a sentence into lines that leave `margin` columns free.
    pub fn wrap(self, text: &str, margin: usize) -> Vec<String> {
        let room = self.fit(usize::MAX).saturating_sub(margin);
        let mut lines: Vec<String> = Vec::new();
        for word in printable(text).split_whitespace() {
            match lines.last_mut() {
                Some(line) if measure_text_width(line) + measure_text_width(word) < room => {
                    *line += &format!(" {word}")
                }
                _ => lines.push(word.to_owned()),
            }
        }
        lines
    }

    pub fn bar(self, done: i32, total: i32) -> String {
        let full = (f64::from(done) / f64::from(total) * BAR_WIDTH as f64).min(BAR_WIDTH as f64) as usize;
        if !self.colour {
            return format!("[{}{}]", "#".repeat(full), "-".repeat(BAR_WIDTH - full));
        }
        self.paint(Style::new().cyan(), "━".repeat(full))
            + &self.paint(Style::new().dim(), "─".repeat(BAR_WIDTH - full))
    }

    /// A header, and a line for each row. A column with nothing in it is left out.
    pub fn table<const N: usize>(self, columns: [(&str, Alignment); N], rows: &[[String; N]]) -> Vec<String> {
        let widths: [usize; N] = std::array::from_fn(|column| {
            let widest = rows.iter().map(|row| measure_text_width(&row[column])).max().unwrap_or(0);
            if widest == 0 { 0 } else { widest.max(columns[column].0.len()) }
        });
        let line = |cells: &[String; N]| {
            let shown = (0..N).filter(|&column| widths[column] > 0);
            let padded: Vec<_> = shown.map(|at| pad_str(&cells[at], widths[at], columns[at].1, None)).collect();
            padded.join("  ").trim_end().to_owned()
        };
        let header = self.paint(Style::new().dim(), line(&columns.map(|(title, _)| title.to_owned())));
        [header].into_iter().chain(rows.iter().map(line)).collect()
    }
}

pub fn widest(lines: &[String]) -> usize {
    lines.iter().map(|line| measure_text_width(line)).max().unwrap_or(0)
}

/// `1 key`, `2,000 keys`, `2 libraries`.
pub fn counted(count: u64, noun: &str) -> String {
    match (count, noun.strip_suffix("ry")) {
        (1, _) => format!("1 {noun}"),
        (_, Some(stem)) => format!("{} {stem}ries", HumanCount(count)),
        _ => format!("{} {noun}s", HumanCount(count)),
    }
}

/// Messages quote logs and settings, whose control characters must not reach a terminal.
pub fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}

/// Quotes a word for a command that the user may paste.
pub fn shell_word(text: &str) -> String {
    let plain = !text.is_empty() && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_./".contains(&byte));
    if plain { text.to_owned() } else { format!("'{}'", text.replace('\'', r"'\''")) }
}
