use std::fmt::Display;
use std::io::Write;

/// Prints a line. Unlike `println!` it survives a closed pipe, so nodes are still stopped in order afterwards.
pub fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}
