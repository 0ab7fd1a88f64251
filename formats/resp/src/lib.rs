//! The Redis serialization protocol, key slots and Redis's number and pattern formats. Nothing here does I/O.

pub mod glob;
mod inline;
mod long_double;
pub mod number;
mod reply;
mod request;
mod slot;

pub use long_double::LongDouble;
pub use reply::{Lent, Pending, Protocol, Reply};
pub use request::{Limits, ProtocolError, Request, RequestParser, encode_request};
pub use slot::{SLOT_COUNT, key_slot};
