//! Failover on request.
//!
//! **Guarantee.** A coordinated failover loses no acknowledged write.
//!
//! **Method.** The replica asks its primary to pause. Once its log has stopped, the primary sends the final offset. The
//! replica stands when it has reached that offset, and voters accept it although the primary is up. The primary stays
//! paused until it hears of its successor, or for longer than the replica tries.
//!
//! **Limits.** If the news of a win takes longer than that margin, the primary resumes and those writes are lost.
//! Under `durability sync` they are not acknowledged.

use tracing::{info, warn};

use super::{Engine, Refusal};
use crate::wire::{Body, Header, Note};
use crate::{Event, Member, NodeId};

/// How often a request for a successor is repeated.
pub(super) const REQUEST_INTERVAL_MS: u64 = 200;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum FailoverMode {
    Coordinated,
    /// Without the primary.
    Force,
    /// Without the primary or the voters. Under `durability sync`, with those that can be reached, and
    /// also for a primary that has lost data and has no heir: it goes on with what it has.
    Takeover,
}

#[derive(Default)]
pub(super) struct ManualFailover {
    attempt: Option<Attempt>,
    pause: Option<Pause>,
    successor_asked_ms: Option<u64>,
}

/// The replica's side.
struct Attempt {
    deadline_ms: u64,
    stage: Stage,
}

#[derive(Clone, Copy, PartialEq, Eq)]
enum Stage {
    AwaitingPause,
    CatchingUp { final_offset: u64 },
    Standing,
    TakingOver,
}

/// The primary's side.
struct Pause {
    replica: NodeId,
    /// The replica has given up by then.
    attempt_ends_ms: u64,
    resume_ms: u64,
    final_offset: Option<u64>,
}

impl ManualFailover {
    pub fn is_attempting(&self) -> bool {
        self.attempt.is_some()
    }

    pub fn is_catching_up(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| matches!(attempt.stage, Stage::CatchingUp { .. }))
    }

    pub fn may_stand(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| matches!(attempt.stage, Stage::Standing | Stage::TakingOver))
    }

    pub fn is_taking_over(&self) -> bool {
        self.attempt.as_ref().is_some_and(|attempt| attempt.stage == Stage::TakingOver)
    }

    pub fn final_offset_for(&self, replica: NodeId, now_ms: u64) -> Option<u64> {
        self.pause.as_ref().filter(|pause| pause.replica == replica && now_ms < pause.attempt_ends_ms)?.final_offset
    }
}

impl Engine {
    pub fn failover(&mut self, mode: FailoverMode) -> Result<(), Refusal> {
        if mode == FailoverMode::Takeover && self.is_stranded() {
            warn!("Going on without the writes that this primary has lost");
            self.begin_attempt(Stage::TakingOver);
            return Ok(());
        }
        let primary = self.topology.my_primary().ok_or(Refusal::FailoverOnPrimary)?;
        let (id, has_failed) = (primary.id, primary.has_failed());
        let stage = match mode {
            FailoverMode::Coordinated | FailoverMode::Force if self.is_out_of_sync() => return Err(Refusal::OutOfSync),
            FailoverMode::Coordinated if has_failed || self.link_to(id).is_none() => {
                return Err(Refusal::PrimaryIsDown);
            }
            FailoverMode::Coordinated => {
                self.send_to(id, Body::PauseRequest);
                Stage::AwaitingPause
            }
            FailoverMode::Force => Stage::Standing,
            FailoverMode::Takeover if self.settings.is_sync => Stage::TakingOver,
            FailoverMode::Takeover => {
                let epoch = self.topology.next_epoch();
                warn!("Taking over from {id} without a vote, with config epoch {epoch}");
                self.promote(epoch, &self.topology.my_leader().slots.clone());
                return Ok(());
            }
        };
        info!("Starting a manual failover from {id}");
        self.begin_attempt(stage);
        Ok(())
    }

    fn begin_attempt(&mut self, stage: Stage) {
        // A takeover waits for the nodes that do not answer to be suspected.
        let patience_ms = if stage == Stage::TakingOver { self.timeouts_ms(2) } else { 0 };
        let deadline_ms =
            self.now_ms.saturating_add(self.settings.manual_failover_timeout_ms).saturating_add(patience_ms);
        (self.manual.attempt, self.election) = (Some(Attempt { deadline_ms, stage }), None);
        self.advance_election();
        self.hurry();
    }

    /// Asks the best replica to take over from this primary. Repeat it until it has; false if none can.
    pub fn request_successor(&mut self) -> bool {
        self.request_successor_among(|replica| !replica.never_fails_over)
    }

    /// The same, for a hand-over that an administrator has asked for: also a replica that never stands unasked may do.
    pub fn request_any_successor(&mut self) -> bool {
        self.request_successor_among(|_| true)
    }

    fn request_successor_among(&mut self, is_eligible: fn(&Member) -> bool) -> bool {
        let myself = &self.topology.myself;
        let is_reachable = |id| self.is_reachable(id);
        let is_fit = |replica: &&Member| {
            let is_willing = is_eligible(replica) && replica.contact.status.is_some_and(|status| status.can_succeed);
            is_willing && replica.is_alive() && is_reachable(replica.id)
        };
        // One that has just frozen is not suspected yet, and must not keep the others from being asked.
        let is_answering =
            |it: &Member| it.contact.ping_sent_ms.is_none_or(|sent_ms| self.elapsed_ms(sent_ms) < REQUEST_INTERVAL_MS);
        let rank = |replica: &&Member| (is_answering(replica), !replica.never_fails_over, replica.offset);
        let best = self.topology.replicas_of(myself.id).filter(is_fit).max_by_key(rank);
        let Some(best) = best.map(|replica| replica.id) else { return false };
        if myself.slots.is_empty() || self.recovery.is_some() || !self.topology.borrow_voters().majority(is_reachable) {
            return false;
        }
        let is_due =
            self.manual.successor_asked_ms.is_none_or(|asked_ms| self.elapsed_ms(asked_ms) >= REQUEST_INTERVAL_MS);
        if is_due && self.manual.pause.is_none() {
            self.manual.successor_asked_ms = Some(self.now_ms);
            self.send_to(best, Body::Note(Note::HandOver));
            self.ping(best);
        }
        true
    }

    pub(super) fn handle_succession_request(&mut self, sender: NodeId, mode: FailoverMode) {
        let is_under_way =
            if mode == FailoverMode::Force { self.manual.may_stand() } else { self.manual.is_attempting() };
        if self.topology.myself.primary() == Some(sender)
            && self.local.has_copy
            && !is_under_way
            && let Err(refusal) = self.failover(mode)
        {
            warn!("Cannot take over as {sender} asks: {refusal}");
        }
    }

    pub(super) fn handle_pause_request(&mut self, replica: NodeId) {
        let myself = &self.topology.myself;
        let is_ours = self.topology.replicas_of(myself.id).any(|known| known.id == replica);
        // A second replica must wait, or both could win, one after the other, with writes in between.
        let is_taken =
            self.manual.pause.as_ref().is_some_and(|it| it.replica != replica && self.now_ms < it.attempt_ends_ms);
        if !myself.is_primary() || !is_ours || is_taken {
            return warn!("Ignoring the request of {replica} for a manual failover");
        }
        info!("Manual failover requested by replica {replica}");
        let timeout_ms = self.settings.manual_failover_timeout_ms;
        let duration_ms = timeout_ms.saturating_add(timeout_ms / 2);
        let (attempt_ends_ms, resume_ms) =
            (self.now_ms.saturating_add(timeout_ms), self.now_ms.saturating_add(duration_ms));
        self.manual.pause = Some(Pause { replica, attempt_ends_ms, resume_ms, final_offset: None });
        self.emit(Event::PauseWrites { duration_ms });
    }

    /// The log has stopped at this offset, as [`Event::PauseWrites`] asked.
    pub fn writes_paused(&mut self, offset: u64) {
        if let Some(pause) = &mut self.manual.pause {
            pause.final_offset = Some(offset);
            self.advance_manual_failover();
        }
    }

    pub(super) fn note_paused_primary(&mut self, header: &Header) {
        if let Some(attempt) = self.manual.attempt.as_mut()
            && matches!(attempt.stage, Stage::AwaitingPause | Stage::CatchingUp { .. })
            && header.is_paused
            && self.topology.myself.primary() == Some(header.sender)
        {
            attempt.stage = Stage::CatchingUp { final_offset: header.offset };
        }
    }

    pub(super) fn advance_manual_failover(&mut self) {
        self.expire_manual_failover();
        if let Some(Pause { replica, final_offset: Some(_), .. }) = self.manual.pause {
            self.ping(replica);
        }
        if let Some(attempt) = &mut self.manual.attempt
            && attempt.stage == (Stage::CatchingUp { final_offset: self.local.offset })
            && self.local.has_copy
        {
            info!("All of the primary's writes have arrived, so the manual failover can start");
            (attempt.stage, self.election) = (Stage::Standing, None);
        }
    }

    pub(super) fn expire_manual_failover(&mut self) {
        if self.manual.is_taking_over() && self.topology.myself.is_primary() && !self.is_out_of_sync() {
            self.manual.attempt = None;
        }
        let ManualFailover { attempt, pause, .. } = &self.manual;
        let deadline_ms =
            attempt.as_ref().map(|attempt| attempt.deadline_ms).or(pause.as_ref().map(|pause| pause.resume_ms));
        if deadline_ms.is_some_and(|deadline_ms| self.now_ms >= deadline_ms) {
            warn!("Manual failover timed out");
            self.election = None;
            self.end_manual_failover();
        }
    }

    pub(super) fn end_manual_failover(&mut self) {
        if std::mem::take(&mut self.manual).pause.is_some() {
            self.emit(Event::ResumeWrites);
        }
    }
}
