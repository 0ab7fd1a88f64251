//! Passwords and certificates, and how they change without a failed request.
//!
//! The [`Keyring`] is the one record of them. Nodes read files that are made from it, and the ACL file carries the
//! revision of them all. A node that shows a revision has therefore not only loaded it, but would also start with it.
//!
//! What two nodes must agree on changes in three revisions, each once every node has the one before: see [`Rolling`].
//! A client's password has no such signal, so the old one stays valid for a time that the spec sets.

mod authority;
mod files;
mod identity;
pub mod password;
mod rolling;
mod sources;
#[cfg(test)]
mod tests;
mod users;

use std::collections::BTreeMap;

pub use files::{CA, CERTIFICATE, Files, KEY, REVISION_USER, fingerprint, node_arguments};
pub use identity::{Identity, Names};
use k8s_openapi::jiff::{SignedDuration, Timestamp};
use rolling::Rolling;
use serde::{Deserialize, Serialize};
pub(crate) use sources::follow_spec;
use users::Account;

use crate::node::Login;

const OPERATOR_USER: &str = "slotwise-operator";
const REPLICATION_USER: &str = "slotwise-replication";
const DEFAULT_USER: &str = "default";

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot generate a password: {0}")]
    Random(#[from] getrandom::Error),
    #[error("cannot issue a certificate: {0}")]
    Issue(#[from] rcgen::Error),
    #[error("{0}")]
    Unusable(String),
}

/// What only the operator and the nodes know.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Internal {
    operator_password: String,
    replication_password: String,
    cluster_secret: String,
}

impl Internal {
    fn generate() -> Result<Self, Error> {
        Ok(Self {
            operator_password: password::generate()?,
            replication_password: password::generate()?,
            cluster_secret: password::generate()?,
        })
    }
}

/// It has no `Debug`, so that it cannot end up in a log.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Keyring {
    internal: Rolling<Internal>,
    accounts: BTreeMap<String, Account>,
    tls: Option<Rolling<Identity>>,
    /// The last request for a rotation that was acted on.
    rotation: Option<String>,
    /// Whether it replaces a lost keyring, which some node may still be using.
    recovering: bool,
}

impl Keyring {
    pub fn generate(rotation: Option<&String>, recovering: bool) -> Result<Self, Error> {
        let internal = Rolling::new(Internal::generate()?);
        Ok(Self { internal, accounts: BTreeMap::new(), tls: None, rotation: rotation.cloned(), recovering })
    }

    /// A request that comes during a rotation waits for its end.
    fn rotate(&mut self, request: &str, names: &Names, overlap: SignedDuration, now: Timestamp) -> Result<(), Error> {
        let busy = !self.internal.is_settled() || self.tls.as_ref().is_some_and(Rolling::is_retiring);
        if busy || self.rotation.as_deref() == Some(request) {
            return Ok(());
        }
        if let Some(tls) = self.tls.as_mut().filter(|tls| tls.current().is_self_issued()) {
            tls.introduce(authority::found(names, now)?, now + overlap);
        }
        self.internal.introduce(Internal::generate()?, now);
        self.rotation = Some(request.to_owned());
        Ok(())
    }

    /// To be called only when every node runs with this very keyring.
    pub fn advance(&mut self, now: Timestamp) {
        self.recovering = false;
        self.internal.advance(now);
        self.tls.iter_mut().for_each(|tls| tls.advance(now));
    }

    /// When it next has something to do by the clock, renewals aside: those can wait for hours.
    pub fn next_change(&self, overlap: SignedDuration) -> Option<Timestamp> {
        let passwords = self.accounts.values().filter_map(|account| account.oldest_replacement());
        let switches = self.tls.iter().filter_map(Rolling::switch_time).chain(self.internal.switch_time());
        passwords.map(|replaced| replaced + overlap).chain(switches).min()
    }

    pub fn identity(&self) -> Option<&Identity> {
        self.tls.as_ref().map(Rolling::current)
    }

    /// How the operator logs in. After losing its own password, it can only get in as clients do.
    pub fn login(&self, names: &Names, client_password: Option<&str>) -> Result<Login, Error> {
        let own = (OPERATOR_USER.to_owned(), self.internal.current().operator_password.clone());
        let fallback = self.recovering.then(|| (DEFAULT_USER.to_owned(), client_password.unwrap_or("").to_owned()));
        let trusted = self.trusted_authorities();
        let tls = self.identity().map(|identity| identity.client(&trusted, names)).transpose()?;
        Ok(Login { own, fallback, tls })
    }
}
