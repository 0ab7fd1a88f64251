//! Removing expired keys that nobody asks for.

use std::time::Instant;

use slotwise_store::{Expiry, SweepCursor};

use crate::client::{Client, Origin};
use crate::dispatch::Executor;
use crate::node::Node;

pub(super) struct Sweeper {
    cursor: SweepCursor,
    client: Client,
}

impl Sweeper {
    pub fn new() -> Self {
        Self { cursor: SweepCursor::default(), client: Client::internal(Origin::Client) }
    }

    /// Sweeps until the round is complete or the time is up.
    pub fn run(&mut self, node: &Node, executor: &mut Executor, until: Instant) {
        while Instant::now() < until {
            let mut context = executor.lock(&mut self.client, self.cursor.locks());
            if context.keys.expiry != Expiry::Remove || context.keys.sweep(&mut self.cursor) {
                break;
            }
        }
        node.log.flush();
    }
}
