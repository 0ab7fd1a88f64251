//! From a request to its reply: look it up, find its keys, lock, check, run, log.

mod accounting;
mod admission;
mod arguments;
mod batch;
mod busy;
mod changes;
mod command;
mod context;
mod error;
mod executor;
mod key_spec;
mod routing;
mod settings;
mod table;
mod transaction;

pub use arguments::{Args, Argument, Options, OwnedArgs, quoted};
pub use batch::{Batcher, Flow, Request};
pub use busy::{Busy, BusyWith};
pub use command::{Category, Command, Family, Flags};
pub use context::{Caller, Context};
pub use error::{Error, Result};
pub use executor::{Executor, Outcome};
pub use key_spec::{KeyAccess, KeySpec, KeyStart, KeySteps};
pub use settings::{access_clock, compression, database_count, packings};
pub use slotwise_config::Change;
pub use table::{CommandTable, Spec};
pub use transaction::Transaction;
