//! Looking up the host names that peers announce in place of an address. The bus thread must never wait for that.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_cluster::Engine;
use tracing::debug;

use super::Cluster;
use crate::process::spawn;

const INTERVAL: Duration = Duration::from_millis(250);

#[derive(Default)]
pub(super) struct Lookups {
    /// The thread of the last round holds a clone until it ends.
    running: Arc<()>,
    started_at: Option<Instant>,
    rounds: usize,
}

impl Lookups {
    pub fn start_if_due(&mut self, cluster: &'static Cluster) {
        if Arc::strong_count(&self.running) > 1 || self.started_at.is_some_and(|at| at.elapsed() < INTERVAL) {
            return;
        }
        let names = cluster.inspect(Engine::names_to_resolve);
        if names.is_empty() {
            return;
        }
        self.started_at = Some(Instant::now());
        self.rounds = self.rounds.wrapping_add(1);
        let running = Arc::clone(&self.running);
        let round = self.rounds;
        let look_up_all = move || {
            for name in names {
                look_up(cluster, &name, round);
            }
            drop(running);
        };
        if let Err(cause) = spawn("names", look_up_all) {
            debug!("Cannot look up the names of peers: {cause}");
        }
    }
}

/// A name's addresses are tried in turn, one in each round.
fn look_up(cluster: &Cluster, name: &str, round: usize) {
    match slotwise_names::resolve(name, 0) {
        Ok(found) if found.is_empty() => debug!("The peer {name} has no address"),
        Ok(found) => cluster.act(|engine| engine.handle_resolved(name, found[round % found.len()].ip())),
        Err(cause) => debug!("Cannot look up the peer {name}: {cause}"),
    }
}
