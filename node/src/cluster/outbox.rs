//! What the engine wants sent, waiting for the disk or for the bus thread.

use std::collections::VecDeque;

use slotwise_cluster::Transmit;

/// Beyond this, packets are dropped, which the protocol survives. Only a stalled disk lets so many pile up.
const MAX_PACKETS: usize = 1 << 16;

#[derive(Default)]
pub(super) struct Outbox {
    /// Each with the revision of `nodes.conf` that it waits for.
    queue: VecDeque<(u64, Transmit)>,
}

impl Outbox {
    pub fn push(&mut self, revision: u64, transmit: Transmit, saved_revision: u64) {
        let is_held = revision > saved_revision && matches!(transmit, Transmit::Send(..));
        if !is_held || self.queue.len() < MAX_PACKETS {
            self.queue.push_back((revision, transmit));
        }
    }

    pub fn take_ready(&mut self, saved_revision: u64) -> Vec<Transmit> {
        let ready = self.queue.partition_point(|(revision, _)| *revision <= saved_revision);
        self.queue.drain(..ready).map(|(_, transmit)| transmit).collect()
    }
}
