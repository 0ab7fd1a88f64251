use k8s_openapi::jiff::Timestamp;
use serde::{Deserialize, Serialize};

/// A credential that nodes both present and check. A successor is first only accepted, then also presented, and only
/// then is the old one dropped. So nodes that are one stage apart always understand each other.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
pub struct Rolling<T> {
    current: T,
    stage: Stage<T>,
}

#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
enum Stage<T> {
    Settled,
    Introducing { next: T, from: Timestamp },
    Retiring { previous: T },
}

impl<T> Rolling<T> {
    pub fn new(current: T) -> Self {
        Self { current, stage: Stage::Settled }
    }

    /// The one to present.
    pub fn current(&self) -> &T {
        &self.current
    }

    pub fn current_mut(&mut self) -> &mut T {
        &mut self.current
    }

    pub fn next_mut(&mut self) -> Option<&mut T> {
        if let Stage::Introducing { next, .. } = &mut self.stage { Some(next) } else { None }
    }

    /// The ones to accept, the current one first.
    pub fn accepted(&self) -> impl Iterator<Item = &T> {
        let other = match &self.stage {
            Stage::Settled => None,
            Stage::Introducing { next: other, .. } | Stage::Retiring { previous: other } => Some(other),
        };
        std::iter::once(&self.current).chain(other)
    }

    pub fn is_settled(&self) -> bool {
        matches!(self.stage, Stage::Settled)
    }

    pub fn is_retiring(&self) -> bool {
        matches!(self.stage, Stage::Retiring { .. })
    }

    pub fn switch_time(&self) -> Option<Timestamp> {
        if let Stage::Introducing { from, .. } = &self.stage { Some(*from) } else { None }
    }

    /// Takes the place of any successor that is not yet in use. Does nothing while a node may present the previous one.
    pub fn introduce(&mut self, next: T, from: Timestamp) {
        if !self.is_retiring() {
            self.stage = Stage::Introducing { next, from };
        }
    }

    pub fn withdraw_successor(&mut self) {
        if !self.is_retiring() {
            self.stage = Stage::Settled;
        }
    }

    pub fn advance(&mut self, now: Timestamp) {
        self.stage = match std::mem::replace(&mut self.stage, Stage::Settled) {
            Stage::Introducing { next, from } if from <= now => {
                Stage::Retiring { previous: std::mem::replace(&mut self.current, next) }
            }
            Stage::Retiring { .. } => Stage::Settled,
            waiting => waiting,
        };
    }
}
