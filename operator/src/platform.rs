//! What the reconciler needs from wherever the nodes run.

use std::collections::BTreeMap;

use crate::node::Configured;
use crate::observation::{Address, Member, Place, Shard};
use crate::settings::Settings;

/// What a platform knows without asking the nodes.
#[derive(Default)]
pub struct Inventory {
    pub shards: BTreeMap<u16, Shard>,
    /// With the address to ask each at, if it runs.
    pub members: BTreeMap<Place, (Member, Option<Address>)>,
    pub password: Option<String>,
    /// Something that the platform failed to see to. It keeps the cluster from being ready, but not from being healed.
    pub trouble: Option<String>,
}

/// Runs one cluster's nodes, and brings back any that end. The actions are those of [`crate::plan::Step`].
pub(crate) trait Platform {
    type Error: std::error::Error;

    /// Sees to whatever needs no plan, such as the password, and lists what there is.
    async fn inventory(&mut self) -> Result<Inventory, Self::Error>;

    async fn provision(&mut self, shard: u16, size: u16, settings: &Settings) -> Result<(), Self::Error>;

    async fn shrink(&mut self, shard: u16, size: u16) -> Result<(), Self::Error>;

    async fn restart(&mut self, place: Place) -> Result<(), Self::Error>;

    /// Remembers what a node was given, so that it has the same if its process starts again.
    async fn record(&mut self, place: Place, configured: Configured) -> Result<(), Self::Error>;
}
