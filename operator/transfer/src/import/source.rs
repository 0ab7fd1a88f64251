//! One stream of writes to follow: a server's, or that of whichever node leads a shard.

use std::sync::Arc;

use crate::server::{Cluster, Connection};
use crate::slots::Slots;
use crate::{Endpoint, Error};

#[derive(Clone)]
pub struct Source {
    /// Its address at the start.
    pub name: String,
    pub run_id: String,
    place: Place,
}

#[derive(Clone)]
enum Place {
    Server(Endpoint),
    Shard { cluster: Cluster, slots: Arc<Slots> },
}

impl Source {
    /// A server that is named twice, or a cluster that is named by several nodes, counts once.
    pub async fn find_all(clusters: &[Cluster]) -> Result<Vec<Self>, Error> {
        let mut sources = Vec::new();
        for mut cluster in clusters.iter().cloned() {
            let mut connection = cluster.connect_to_any().await?;
            let (info, endpoint) = (connection.info().await?, &connection.endpoint);
            if info.is_cluster() {
                for node in cluster.settled_primaries().await? {
                    let place = Place::Shard { cluster: cluster.clone(), slots: Arc::new(node.slots) };
                    let info = Connection::open(&node.endpoint).await?.info().await?;
                    Self::add(&mut sources, &node.endpoint, info.field("run_id"), place);
                }
            } else if info.is_primary() {
                Self::add(&mut sources, endpoint, info.field("run_id"), Place::Server(endpoint.clone()));
            } else {
                let reason = "only a primary knows when no write is left";
                return Err(Error::Unsupported(format!("{endpoint} is not a primary, and {reason}")));
            }
        }
        Ok(sources)
    }

    fn add(sources: &mut Vec<Self>, endpoint: &Endpoint, run_id: &str, place: Place) {
        if run_id.is_empty() || sources.iter().all(|source| source.run_id != run_id) {
            sources.push(Self { name: endpoint.to_string(), run_id: run_id.to_owned(), place });
        }
    }

    /// A shard's. Its keys in other slots are nobody's data.
    pub fn slots(&self) -> Option<Arc<Slots>> {
        if let Place::Shard { slots, .. } = &self.place { Some(Arc::clone(slots)) } else { None }
    }

    pub async fn connect(&mut self) -> Result<Connection, Error> {
        let endpoint = match &mut self.place {
            Place::Server(endpoint) => endpoint.clone(),
            Place::Shard { cluster, slots } => {
                let owner = cluster.nodes().await?.into_iter().find(|node| node.slots.overlaps(slots));
                owner.ok_or_else(|| Error::SlotsMoving(slots.abridged()))?.endpoint
            }
        };
        let mut connection = Connection::open(&endpoint).await?;
        self.check(&mut connection).await?;
        Ok(connection)
    }

    /// Fails with [`Error::SlotsMoving`] if the shard's slots are no longer what they were.
    pub async fn check(&self, connection: &mut Connection) -> Result<(), Error> {
        let Place::Shard { slots, .. } = &self.place else { return Ok(()) };
        let node = connection.myself().await?;
        if node.follows.is_some() {
            return Err(Error::Unavailable(format!("{} is no longer a primary", node.endpoint)));
        }
        if node.slots != **slots || !node.open_slots.is_empty() {
            let (gained, lost) = (node.slots.minus(slots), slots.minus(&node.slots));
            return Err(Error::SlotsMoving(gained.union(&lost).union(&node.open_slots).abridged()));
        }
        Ok(())
    }
}

/// Whether a new connection to the same source is the remedy.
pub fn calls_for_reconnecting(error: &Error) -> bool {
    error.is_transient() && !matches!(error, Error::SlotsMoving(_))
}
