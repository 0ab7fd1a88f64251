//! What the reconciler needs from wherever the nodes run.

use std::collections::BTreeMap;

use crate::credentials::{Files, Keyring, Names};
use crate::node::Configured;
use crate::observation::{Address, Member, Place, Shard};
use crate::settings::Settings;

/// With the address to ask each at, if it runs.
pub type Members = BTreeMap<Place, (Member, Option<Address>)>;

/// What a platform knows without asking the nodes.
#[derive(Clone, Default)]
pub struct Inventory {
    pub shards: BTreeMap<u16, Shard>,
    pub members: Members,
    /// Something that the platform failed to see to. It keeps the cluster from being ready, but not from being healed.
    pub trouble: Option<String>,
    /// A backup or restore that is at work on the nodes.
    pub transfer: Option<String>,
}

/// Runs one cluster's nodes, and brings back any that end. The actions are those of [`crate::plan::Step`].
pub(crate) trait Platform {
    type Error: std::error::Error;

    /// Lists what there is and, unless the cluster is paused, sees to whatever needs no plan.
    async fn inventory(&mut self) -> Result<Inventory, Self::Error>;

    /// Whether a process that ran in this place on this host could have outlived its replacement.
    async fn may_still_run(&mut self, place: Place, host: &str) -> bool;

    async fn provision(&mut self, shard: u16, size: u16, settings: &Settings) -> Result<(), Self::Error>;

    async fn shrink(&mut self, shard: u16, size: u16) -> Result<(), Self::Error>;

    async fn restart(&mut self, place: Place) -> Result<(), Self::Error>;

    /// Remembers what a node was given, so that it has the same if its process starts again.
    async fn record(&mut self, place: Place, configured: Configured) -> Result<(), Self::Error>;

    /// Hurries this revision of the keyring's files to a node.
    async fn deliver(&mut self, place: Place, revision: &str) -> Result<(), Self::Error>;
}

/// Keeps one cluster's secrets.
pub(crate) trait Vault: Platform {
    fn names(&self) -> Names;

    /// The password of the user `default`, which is generated unless the spec names a source.
    async fn password(&mut self) -> Result<String, Self::Error>;

    /// A secret that the spec names.
    async fn supplied(&mut self, name: &str) -> Result<Files, Self::Error>;

    async fn keyring(&mut self) -> Result<Option<Keyring>, Self::Error>;

    /// Stores the keyring, and its files where nodes read them. It writes nothing that is there already.
    async fn store(&mut self, keyring: &Keyring) -> Result<(), Self::Error>;
}
