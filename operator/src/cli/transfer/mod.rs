//! The commands that move data. They take a server's URL, and know nothing of the operator.

pub mod backup;
mod endpoint;
pub mod import;
mod outcome;
pub mod restore;
