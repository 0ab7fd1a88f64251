//! The settings of a Slotwise node, in the syntax of redis.conf.
//!
//! Every value, whether from a file, the command line or `CONFIG SET`, takes one path: its entry in the table names a
//! kind, the kind checks the text and puts it in canonical form, and a typed field is filled from that.

mod check;
mod command_line;
mod directive;
mod error;
mod field;
mod kind;
mod load;
mod manual;
mod rewrite;
mod sentinel;
mod settings;
mod syntax;
mod table;

pub use check::check_setting;
pub use command_line::{Invocation, from_command_line};
pub use directive::Directive;
pub use error::{LoadError, SetError};
pub use field::{
    Access, CertificateUser, Change, ChannelDefault, ClientCertificates, DisklessLoad, Durability, EndpointType,
    Events, EvictionPolicy, LogFormat, LogLevel, OutputLimit, OutputLimits, PropagationErrors, SaveBehavior, SaveRule,
    Share, ShutdownFlags, Supervisor, SyncPolicy, SyslogFacility,
};
pub use load::Loaded;
pub use manual::manual;
pub use rewrite::rewritten;
pub use sentinel::with_sentinel_lines;
pub use syntax::decoded;
pub use table::Settings;
