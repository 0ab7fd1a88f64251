//! Clients: the state of each, the list of all, and pausing them.

mod census;
mod handle;
mod listing;
mod mailbox;
mod pause;
mod registry;
mod session;

pub use census::Role;
pub use handle::{ClientKind, Handle, Interruption, Profile, Wakeup};
pub use listing::Listing;
pub use mailbox::Mailbox;
pub use pause::{Pause, PauseReason};
pub use registry::{Clients, Registration};
pub use session::{Client, Next, Origin, ReplicaOffer, ReplyMode, Session, Suspension};
