//! The in-sync set of a shard under `durability sync`.
//!
//! **Guarantee.** Every copy that the charter lists for a shard, or may come to list, holds all its acknowledged writes.
//!
//! **Method.** The primary waits for the listed copies, and for those that it is about to propose. It proposes one only
//! after it has begun to wait for it, and the copy has caught up with that moment. It stops waiting for one only when a
//! charter without it is decided. Only a listed copy stands for election, and the list passes on to the winner.
//!
//! A node that loses data, by a restart or for a full sync, draws a new token and so is no longer the listed copy. A node
//! with an append-only file confirms only what is synced, and therefore keeps its token through a restart.

use std::collections::{BTreeMap, BTreeSet};

use tracing::{info, warn};

use super::{Engine, Rule};
use crate::{Charter, Confirmations, CopyId, Entry, Save, Terms};

/// A replica joins if it is no further behind than this, and holds up replies for no longer while it does.
const JOINING_LAG_MS: u64 = 1000;

/// After this many node timeouts without a copy that cannot be dropped either, clients are refused and not left waiting.
const STALL: u64 = 2;

const MIXED: &str = "durability sync needs every node of the cluster to be a Slotwise node";
const OPEN_SLOT: &str = "durability sync cannot be kept while a slot is moving key by key";
const UNRECORDED: &str = "durability sync is waiting for the voters to confirm this primary";
const BEHIND: &str = "this primary has lost acknowledged writes, and no in-sync replica has taken over. To go on without \
    them, send CLUSTER FAILOVER TAKEOVER to the node of this shard that has the most data";
const STALLED: &str = "an in-sync replica does not answer, and too few voters are left to drop it";

#[derive(Default)]
pub(super) struct InSync {
    token: u64,
    pub terms: Terms,
    confirmations: Confirmations,
    copies: BTreeMap<CopyId, Progress>,
}

struct Progress {
    stage: Stage,
    /// Where our log stood at `since_ms`. Both move on when the copy has confirmed that much.
    target: u64,
    since_ms: u64,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    Watched,
    /// Replies wait for it from the next output on.
    Required,
    CatchingUp,
    Ready,
    Proposed {
        ballot: u64,
    },
    Listed,
}

impl Engine {
    pub fn terms(&self) -> &Terms {
        &self.in_sync.terms
    }

    /// Call before a tick.
    pub fn observe_confirmations(&mut self, confirmations: Confirmations) {
        self.in_sync.confirmations = confirmations;
    }

    /// Call before a full sync discards the data, and wait for the save. False if the data must stay.
    pub fn give_up_copy(&mut self) -> bool {
        let must_stay = self.settings.is_sync && self.topology.myself.is_primary();
        if !must_stay {
            self.renew_copy();
        }
        !must_stay
    }

    pub(super) fn my_copy(&self) -> CopyId {
        let token = if self.breaks(Rule::LossMakesNewCopy) { 0 } else { self.in_sync.token };
        CopyId { node: self.topology.myself.id, token }
    }

    pub(super) fn restore_copy(&mut self) {
        self.in_sync.token = self.topology.ledger.kept_token.unwrap_or_else(|| self.rng.u64(..));
    }

    pub(super) fn renew_copy(&mut self) {
        self.in_sync.token = self.rng.u64(..);
        self.keep_copy(false);
    }

    pub(super) fn keep_copy(&mut self, is_kept: bool) {
        let token = is_kept.then_some(self.in_sync.token);
        if std::mem::replace(&mut self.topology.ledger.kept_token, token) != token {
            self.save(Save::BeforeSending);
        }
    }

    /// The copies of our shard that are in sync, if it is synchronous.
    pub fn in_sync_copies(&self) -> Option<&BTreeSet<CopyId>> {
        let entry = self.topology.ledger.entry(self.topology.my_leader().id).filter(|_| self.settings.is_sync)?;
        Some(&entry.in_sync).filter(|copies| !copies.is_empty())
    }

    /// Whether the data that this node has now is one of those copies.
    pub fn is_in_sync(&self) -> bool {
        self.in_sync_copies().is_some_and(|copies| copies.contains(&self.my_copy()))
    }

    /// Whether this node may lack acknowledged writes. As a replica it must not stand, as a primary not serve.
    pub(super) fn is_out_of_sync(&self) -> bool {
        let is_excused = self.breaks(Rule::OnlyInSyncStands) && !self.topology.myself.is_primary();
        self.in_sync_copies().is_some_and(|copies| !copies.contains(&self.my_copy())) && !is_excused
    }

    fn leads_in_sync(&self) -> bool {
        self.topology.myself.is_primary() && self.is_in_sync() && self.is_sure_of_slots()
    }

    pub(super) fn review_copies(&mut self, stalled_ms: u64) {
        if self.settings.is_sync && self.settings.has_journal && self.local.is_on_disk {
            self.keep_copy(true);
        }
        let mut copies = std::mem::take(&mut self.in_sync.copies);
        if let Some(listed) = self.in_sync_copies().filter(|_| self.leads_in_sync()) {
            let fresh = |stage| Progress { stage, target: self.local.offset, since_ms: self.now_ms };
            for copy in listed.iter().filter(|copy| **copy != self.my_copy()) {
                copies.entry(*copy).or_insert_with(|| fresh(Stage::Listed)).stage = Stage::Listed;
            }
            copies.retain(|copy, progress| self.review_copy(*copy, progress, stalled_ms));
            for (copy, _) in self.in_sync.confirmations.values().filter(|(copy, _)| self.is_fit(*copy)) {
                copies.entry(*copy).or_insert_with(|| fresh(Stage::Watched));
            }
        } else {
            copies.retain(|_, progress| matches!(progress.stage, Stage::Proposed { .. }));
        }
        self.in_sync.copies = copies;
    }

    /// False if it is of no more interest.
    fn review_copy(&self, copy: CopyId, progress: &mut Progress, stalled_ms: u64) -> bool {
        let confirmed = self.in_sync.confirmations.get(&copy.node).filter(|(known, _)| *known == copy);
        let has_reached = confirmed.is_some_and(|(_, offset)| *offset >= progress.target);
        progress.since_ms = self.now_ms.min(progress.since_ms + stalled_ms);
        if has_reached || progress.stage == Stage::Required {
            (progress.target, progress.since_ms) = (self.local.offset, self.now_ms);
            progress.stage = match progress.stage {
                Stage::Watched => Stage::Required,
                Stage::Required => Stage::CatchingUp,
                Stage::CatchingUp => Stage::Ready,
                stage => stage,
            };
        }
        let is_bound = matches!(progress.stage, Stage::Proposed { .. } | Stage::Listed);
        is_bound || self.is_fit(copy) && self.elapsed_ms(progress.since_ms) <= JOINING_LAG_MS
    }

    fn is_fit(&self, copy: CopyId) -> bool {
        self.topology.peers.get(&copy.node).is_some_and(|peer| {
            let is_there = peer.is_alive() && !peer.contact.is_refusing && peer.shard == self.topology.myself.shard;
            is_there && peer.contact.status.is_none_or(|status| status.token == copy.token && !status.is_absent)
        })
    }

    fn lag_ms(&self, copy: CopyId) -> u64 {
        self.in_sync.copies.get(&copy).map_or(0, |progress| self.elapsed_ms(progress.since_ms))
    }

    fn deserves_its_place(&self, copy: CopyId) -> bool {
        copy == self.my_copy() || self.is_fit(copy) && self.lag_ms(copy) <= self.settings.node_timeout_ms
    }

    /// What our entry should list.
    pub(super) fn wanted_in_sync(&self, recorded: Option<&Entry>) -> BTreeSet<CopyId> {
        let mut copies = recorded.filter(|_| self.settings.is_sync).map(|it| it.in_sync.clone()).unwrap_or_default();
        if self.leads_in_sync() {
            let is_hasty = self.breaks(Rule::CatchUpBeforeJoining);
            let is_ready =
                |stage| matches!(stage, Stage::Ready | Stage::Proposed { .. }) || is_hasty && stage == Stage::Watched;
            copies.extend(self.in_sync.copies.iter().filter(|(_, it)| is_ready(it.stage)).map(|(copy, _)| *copy));
            copies.retain(|copy| self.deserves_its_place(*copy));
        } else if self.settings.is_sync && copies.is_empty() && self.recovery.is_none() && !self.local.is_loading {
            copies.insert(self.my_copy());
        }
        copies
    }

    /// From now on the joiners in this charter may be listed at any time, whatever becomes of them.
    pub(super) fn note_proposal(&mut self, charter: &Charter) {
        let Some(entry) = charter.entries.get(&self.topology.myself.id) else { return };
        for (copy, progress) in &mut self.in_sync.copies {
            if entry.in_sync.contains(copy) && matches!(progress.stage, Stage::Ready | Stage::Proposed { .. }) {
                progress.stage = Stage::Proposed { ballot: charter.stamp.ballot };
            }
        }
    }

    pub(super) fn settle_joiners(&mut self, charter: &Charter) {
        let entry = charter.entries.get(&self.topology.myself.id);
        self.in_sync.copies.retain(|copy, progress| {
            let is_listed = entry.is_some_and(|entry| entry.in_sync.contains(copy));
            match progress.stage {
                Stage::Listed if is_listed => {}
                _ if is_listed => {
                    info!("Replica {} is in sync", copy.node);
                    progress.stage = Stage::Listed;
                }
                Stage::Listed if entry.is_some() => {
                    warn!("Replica {} is no longer in sync", copy.node);
                    return false;
                }
                Stage::Listed => return false,
                Stage::Proposed { ballot } => return ballot > charter.stamp.ballot,
                _ => {}
            }
            true
        });
    }

    pub(super) fn update_terms(&mut self) {
        let (myself, is_kept) = (&self.topology.myself, self.topology.ledger.kept_token.is_some());
        let entry = self.topology.ledger.entry(myself.id);
        self.in_sync.terms = match myself.primary() {
            _ if !self.settings.is_sync => Terms::Async,
            Some(primary) => {
                Terms::Following { primary, copy: self.my_copy(), is_kept, is_behind: self.is_out_of_sync() }
            }
            None if myself.slots.is_empty() && entry.is_none() => Terms::Idle,
            None => self.terms_of_leading(entry, is_kept).unwrap_or_else(Terms::Refusing),
        };
    }

    fn terms_of_leading(&self, entry: Option<&Entry>, is_kept: bool) -> Result<Terms, &'static str> {
        let (topology, refuse_if) = (&self.topology, |condition, reason| if condition { Err(reason) } else { Ok(()) });
        refuse_if(!topology.ledger.foreign.is_empty(), MIXED)?;
        refuse_if(!topology.migrating.is_empty() || !topology.importing.is_empty(), OPEN_SLOT)?;
        refuse_if(self.is_out_of_sync(), BEHIND)?;
        let entry = entry.filter(|entry| self.leads_in_sync() && topology.myself.slots.is_subset(&entry.slots));
        let listed = &entry.ok_or(UNRECORDED)?.in_sync;
        let joiners = self.in_sync.copies.iter().filter(|(_, it)| !matches!(it.stage, Stage::Watched | Stage::Listed));
        let mut required: Vec<_> = listed.iter().chain(joiners.map(|(copy, _)| copy)).copied().collect();
        let is_hasty = self.breaks(Rule::RecordBeforeDropping);
        required.retain(|copy| *copy != self.my_copy() && (!is_hasty || self.deserves_its_place(*copy)));
        refuse_if(required.iter().any(|copy| self.lag_ms(*copy) > self.timeouts_ms(STALL)), STALLED)?;
        Ok(Terms::Leading { required, is_kept, takes_writes: is_kept || listed.len() > 1 })
    }
}
