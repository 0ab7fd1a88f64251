//! The end of the source's side: pausing the slots, offering them, and finding out whose they are.

use std::io::{self, Write};
use std::sync::atomic::Ordering::SeqCst;
use std::time::{Duration, Instant};

use slotwise_cluster::{Offer, SlotSet};
use slotwise_store::LockSet;

use super::export::{Export, take};
use super::job::Stage;
use super::{OFFER, POLL_INTERVAL, VOTED, slot_ranges_text};
use crate::cluster::Route;
use crate::io_error::invalid_data;
use crate::net::{Answer, Peer};
use crate::replication::Tap;

const INQUIRY_INTERVAL: Duration = Duration::from_millis(100);

impl Export {
    pub fn hand_over(&self, tap: &Tap, mut changes: Vec<u8>, peer: &mut Peer) -> io::Result<()> {
        let (node, slots) = (self.node, &self.job.slots);
        let patience = Duration::from_millis(node.settings().cluster_node_timeout);
        peer.stream().set_blocking(Some(patience))?;
        let mut keys = node.keyspace.lock(LockSet::ALL);
        if !node.may_write() || self.slots_on(Route::Served) != *slots {
            return Err(io::Error::other("the source is paused, or no longer serves these slots"));
        }
        changes.extend(take(tap)?);
        self.job.advance(Stage::HandingOver)?;
        let offer = self.cluster.act(|engine| engine.offer_slots(slots));
        let offer =
            offer.ok_or_else(|| io::Error::other("most voters cannot be reached, or the slots are not ours"))?;
        // From here on nothing may return early, or the slots would stay paused.
        node.announce_visibility(&mut keys, slots, true);
        drop(keys);
        let paused_at = Instant::now();
        while node.migrations.holds.before_offer.load(SeqCst) && paused_at.elapsed() < patience {
            std::thread::sleep(POLL_INTERVAL);
        }

        let answer = peer.stream().write_all(&changes).and_then(|()| match offer {
            Offer::Voted { ballot } => peer.call(&[OFFER, &ballot.to_string(), VOTED].map(str::as_bytes)),
            Offer::Unvoted { epoch } => peer.call(&[OFFER, &epoch.to_string()].map(str::as_bytes)),
        });
        let result = match offer {
            Offer::Voted { ballot } => self.await_vote(answer, ballot, patience),
            Offer::Unvoted { .. } => self.trust_target(answer, patience),
        };
        self.cluster.act(|engine| engine.end_handover(slots));

        // On a node that has been demoted, what is hidden is up to its primary.
        let mut keys = node.keyspace.lock(LockSet::ALL);
        if !node.replication.is_replica() {
            let (mut kept, mut gone) = (self.slots_on(Route::Served), self.slots_on(Route::Elsewhere));
            // Slots are unassigned while their new owner's claim is on its way.
            (if result.is_ok() { &mut gone } else { &mut kept }).extend(self.slots_on(Route::Unassigned).iter());
            node.announce_visibility(&mut keys, &kept, false);
            node.purge_slots(&mut keys, &gone);
        }
        result
    }

    fn slots_on(&self, route: Route) -> SlotSet {
        self.job.slots.iter().filter(|slot| self.cluster.route(*slot) == route).collect()
    }

    /// The answer only tells how soon to withdraw the offer, and what to report.
    fn await_vote(&self, answer: io::Result<Answer>, ballot: u64, patience: Duration) -> io::Result<()> {
        let (slots, answered_at, mut is_withdrawn) = (&self.job.slots, Instant::now(), false);
        let result = answer.and_then(|answer| match answer {
            Answer::Text(_) => Ok(()),
            Answer::Error(refusal) => Err(refused(&refusal)),
        });
        while !self.cluster.inspect(|engine| engine.is_offer_settled(slots, ballot)) {
            if !is_withdrawn && (result.is_err() || answered_at.elapsed() > patience) {
                is_withdrawn = true;
                self.cluster.act(|engine| engine.withdraw_offer(ballot));
            }
            std::thread::sleep(POLL_INTERVAL);
        }
        if self.slots_on(Route::Elsewhere) == *slots { Ok(()) } else { result }
    }

    fn trust_target(&self, answer: io::Result<Answer>, patience: Duration) -> io::Result<()> {
        match answer {
            Ok(Answer::Error(refusal)) => Err(refused(&refusal)),
            Ok(Answer::Text(text)) => match text.parse() {
                Ok(epoch) => {
                    self.cluster.act(|engine| engine.complete_handover(&self.job.slots, self.job.target, epoch));
                    Ok(())
                }
                Err(_) => self.inquire(patience, invalid_data("the target's answer is no epoch")),
            },
            Err(cause) => self.inquire(patience, cause),
        }
    }

    /// The offer may or may not have been taken. Serving on could split the slots' history, so we find out.
    fn inquire(&self, patience: Duration, cause: io::Error) -> io::Result<()> {
        let (job, started) = (&self.job, Instant::now());
        while started.elapsed() < patience && !self.node.replication.is_replica() {
            if self.slots_on(Route::Elsewhere) == job.slots {
                return Ok(());
            }
            let slots = slot_ranges_text(&job.slots);
            let question = ["CLUSTER", "ABORTIMPORT", &job.name, &slots].map(str::as_bytes);
            if self.connect(INQUIRY_INTERVAL * 5).and_then(|mut peer| peer.expect(&question)).is_ok() {
                break;
            }
            std::thread::sleep(INQUIRY_INTERVAL);
        }
        Err(cause)
    }
}

fn refused(reason: &str) -> io::Error {
    io::Error::other(format!("the target refused: {reason}"))
}
