//! Error replies.

use std::borrow::Cow;
use std::fmt::Display;

use slotwise_store::WrongType;

use super::{Args, quoted};

pub type Result<T = ()> = std::result::Result<T, Error>;

/// The text of an error reply, starting with its code. Clients match on these, so they are Redis's.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Error(Cow<'static, str>);

impl Error {
    pub const SYNTAX: Self = Self::fixed("ERR syntax error");
    pub const WRONG_TYPE: Self = Self::fixed("WRONGTYPE Operation against a key holding the wrong kind of value");
    pub const NOT_INTEGER: Self = Self::fixed("ERR value is not an integer or out of range");
    pub const NOT_FLOAT: Self = Self::fixed("ERR value is not a valid float");
    pub const NO_SUCH_KEY: Self = Self::fixed("ERR no such key");
    pub const OVERFLOW: Self = Self::fixed("ERR increment or decrement would overflow");
    pub const NOT_FINITE: Self = Self::fixed("ERR increment would produce NaN or Infinity");
    pub const CLUSTER_DISABLED: Self = Self::fixed("ERR This instance has cluster support disabled");
    pub const CROSS_SLOT: Self = Self::fixed("CROSSSLOT Keys in request don't hash to the same slot");
    pub const READ_ONLY: Self = Self::fixed("READONLY You can't write against a read only replica.");
    pub const OUT_OF_MEMORY: Self = Self::fixed("OOM command not allowed when used memory > 'maxmemory'.");
    pub const STALE: Self =
        Self::fixed("MASTERDOWN Link with MASTER is down and replica-serve-stale-data is set to 'no'.");
    pub const UNBLOCKED: Self = Self::fixed("UNBLOCKED client unblocked via CLIENT UNBLOCK");

    /// `text` includes the code.
    pub const fn fixed(text: &'static str) -> Self {
        Self(Cow::Borrowed(text))
    }

    /// An error with the general code, `ERR`.
    pub fn new(message: impl Display) -> Self {
        Self::with_code("ERR", message)
    }

    pub fn with_code(code: &str, message: impl Display) -> Self {
        Self(format!("{code} {message}").into())
    }

    pub fn arity(command: &str) -> Self {
        Self::new(format_args!("wrong number of arguments for '{command}' command"))
    }

    /// For a request to a container that is wrong in a way that its arity does not catch.
    pub fn subcommand(args: Args<'_>) -> Self {
        let (container, name) = (quoted(args[0]).to_uppercase(), quoted(args[1]));
        Self::new(format_args!("unknown subcommand or wrong number of arguments for '{name}'. Try {container} HELP."))
    }

    /// Whether it says where, or when, to send the request instead.
    pub(super) fn is_about_placement(&self) -> bool {
        ["MOVED ", "ASK ", "REDIRECT ", "CROSSSLOT ", "TRYAGAIN ", "CLUSTERDOWN "]
            .iter()
            .any(|code| self.0.starts_with(code))
    }

    pub fn as_str(&self) -> &str {
        &self.0
    }
}

impl From<WrongType> for Error {
    fn from(_: WrongType) -> Self {
        Self::WRONG_TYPE
    }
}
