//! What the session knows of one source.

use tokio::time::Instant;

use super::fetch::{Fetched, Fetcher};
use super::probe::Probe;
use super::source::Source;
use super::{SourceLag, SourceState};
use crate::Error;
use crate::server::Position;
use crate::target::{Key, Profile};

pub struct Follower {
    pub source: Source,
    /// How far its stream has been taken. `None` until its snapshot is through.
    pub position: Option<Position>,
    pub probe: Option<Probe>,
    /// Why its stream has stopped.
    pub trouble: Option<String>,
    /// Whether the target may have keys from it.
    pub has_copied: bool,
    fetcher: Option<Fetcher>,
}

impl Follower {
    pub fn new(source: Source) -> Self {
        Self { source, position: None, probe: None, trouble: None, has_copied: false, fetcher: None }
    }

    pub fn state(&self) -> SourceState {
        match (&self.trouble, &self.position, &self.probe) {
            (None, None, _) => SourceState::Copying,
            (None, Some(ours), Some(Probe { position: theirs, .. })) if ours.history == theirs.history => {
                SourceState::Following { behind_bytes: theirs.offset.saturating_sub(ours.offset) }
            }
            _ => SourceState::Disconnected,
        }
    }

    pub fn lag(&self) -> SourceLag {
        SourceLag { name: self.source.name.clone(), state: self.state() }
    }

    pub async fn fetch(&mut self, keys: &[Key], target: Profile) -> Result<Vec<Fetched>, Error> {
        let mut fetcher = match self.fetcher.take() {
            Some(fetcher) => fetcher,
            None => Fetcher::open(&mut self.source).await?,
        };
        let fetched = fetcher.fetch(keys, target).await?;
        let history = self.position.as_ref().map(|ours| &ours.history);
        if fetched.iter().any(|fetched| Some(&fetched.position.history) != history) {
            return Err(Error::Unavailable(format!("{} has failed over", self.source.name)));
        }
        self.fetcher = Some(fetcher);
        Ok(fetched)
    }

    /// Whether we have every write that the source had at that time.
    pub fn is_complete_at(&self, time: Instant) -> bool {
        let is_recent = self.probe.as_ref().is_some_and(|probe| probe.asked_at >= time);
        is_recent && self.state() == SourceState::Following { behind_bytes: 0 }
    }
}
