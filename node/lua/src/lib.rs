//! The Lua 5.1 sandbox that runs Redis scripts and functions.
//!
//! An [`Engine`] compiles sources into [`Chunk`]s, which run against a [`Host`] and answer in RESP. Nothing here knows
//! what a command does. `sandbox.lua` decides what a script can reach.

mod api;
mod arguments;
mod compile;
mod engine;
mod errors;
mod flags;
mod from_reply;
mod libraries;
pub mod limits;
mod long_brackets;
#[allow(unsafe_code)]
mod raw;
mod registration;
#[allow(unsafe_code)]
mod run;
mod to_reply;

pub use api::sha1_hex;
pub use engine::{Chunk, Engine};
pub use errors::Failure;
pub use flags::ScriptFlags;
pub use registration::Signature;
pub use run::Host;
