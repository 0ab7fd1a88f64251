//! A cluster's layout, from whichever of its nodes answers.

use std::sync::{Arc, Mutex, PoisonError};

use tokio::time::{Instant, sleep};

use super::{Connection, Node, PATIENCE, PAUSE};
use crate::slots::Slots;
use crate::{Endpoint, Error};

/// A standalone server is one whose nodes are never asked for. Clones share what they learn.
#[derive(Clone)]
pub struct Cluster {
    seed: Endpoint,
    /// They are tried in turn, so that one with an old view misleads only once. The seed comes last: it may be gone.
    known: Arc<Mutex<Vec<Endpoint>>>,
    turn: usize,
}

/// What the primaries say of themselves.
pub struct Survey {
    /// Those that have slots, in the order of their slots.
    pub shards: Vec<Shard>,
    pub open_slots: Slots,
}

pub struct Shard {
    pub primary: Node,
    pub replicas: Vec<Endpoint>,
}

impl Cluster {
    pub fn new(seed: &Endpoint) -> Self {
        Self { seed: seed.clone(), known: Arc::default(), turn: 0 }
    }

    pub async fn connect_to_any(&mut self) -> Result<Connection, Error> {
        let known = self.known.lock().unwrap_or_else(PoisonError::into_inner).clone();
        for _ in &known {
            self.turn += 1;
            if let Ok(connection) = Connection::open(&known[self.turn % known.len()]).await {
                return Ok(connection);
            }
        }
        Connection::open(&self.seed).await
    }

    pub async fn nodes(&mut self) -> Result<Vec<Node>, Error> {
        let nodes = self.connect_to_any().await?.nodes(&self.seed).await?;
        // A primary without slots may be about to leave, and would then know of no other.
        let members =
            nodes.iter().filter(|node| !node.is_failing && (node.follows.is_some() || !node.slots.is_empty()));
        *self.known.lock().unwrap_or_else(PoisonError::into_inner) =
            members.map(|node| node.endpoint.clone()).collect();
        Ok(nodes)
    }

    pub async fn survey(&mut self) -> Result<Survey, Error> {
        let nodes = self.nodes().await?;
        let mut survey = Survey { shards: Vec::new(), open_slots: Slots::default() };
        for node in &nodes {
            if node.follows.is_some() || (node.is_failing && node.slots.is_empty()) {
                continue;
            }
            let primary = match async { Connection::open(&node.endpoint).await?.myself().await }.await {
                Ok(primary) => primary,
                Err(_) if node.slots.is_empty() => continue,
                Err(error) => return Err(error),
            };
            survey.open_slots = survey.open_slots.union(&primary.open_slots);
            if !primary.slots.is_empty() {
                let replicas =
                    nodes.iter().filter(|other| other.follows.as_ref() == Some(&node.id) && !other.is_failing);
                survey.shards.push(Shard { primary, replicas: replicas.map(|node| node.endpoint.clone()).collect() });
            }
        }
        survey.shards.sort_by_key(|shard| shard.primary.slots.iter().next());
        Ok(survey)
    }

    /// The primaries, once each slot is whole on exactly one of them.
    pub async fn settled_primaries(&mut self) -> Result<Vec<Node>, Error> {
        let deadline = Instant::now() + PATIENCE;
        loop {
            let Survey { shards, open_slots: mut unsettled } = self.survey().await?;
            let mut unowned = Slots::all();
            for Shard { primary, .. } in &shards {
                let owned_twice = primary.slots.minus(&unowned);
                (unsettled, unowned) = (unsettled.union(&owned_twice), unowned.minus(&primary.slots));
            }
            unsettled = unsettled.union(&unowned);
            if unsettled.is_empty() {
                return Ok(shards.into_iter().map(|shard| shard.primary).collect());
            }
            if shards.is_empty() || Instant::now() > deadline {
                return Err(Error::SlotsMoving(unsettled.abridged()));
            }
            sleep(PAUSE).await;
        }
    }
}
