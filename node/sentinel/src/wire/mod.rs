//! What servers and peers say to a Sentinel.

mod answer;
mod hello;
mod report;
mod verdict;

pub use answer::{Answer, Malformed};
pub use hello::{HELLO_CHANNEL, Hello};
pub use report::{Report, Upstream};
pub use verdict::{Question, Verdict, Vote};
