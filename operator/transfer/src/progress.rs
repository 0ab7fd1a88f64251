//! How a transfer tells what it is doing.

use std::fmt;

use crate::Lag;

/// Called often, by the transfer's own task, so it must be quick.
pub trait Progress: Send + Sync {
    fn report(&self, event: Event<'_>);
}

impl Progress for () {
    fn report(&self, _: Event<'_>) {}
}

impl<F: Fn(Event<'_>) + Send + Sync> Progress for F {
    fn report(&self, event: Event<'_>) {
        self(event);
    }
}

#[derive(Debug, Clone, Copy)]
pub enum Event<'a> {
    /// `name` is a file, or in an import a source. It is number `index`, from 0, of `count`.
    Advanced {
        stage: Stage,
        name: &'a str,
        index: usize,
        count: usize,
        bytes: u64,
        total_bytes: Option<u64>,
    },
    Finished {
        stage: Stage,
        name: &'a str,
        bytes: u64,
    },
    /// A sentence for the user, such as why something is tried again.
    Notice(&'a str),
    Following(&'a Lag),
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stage {
    Saving,
    Verifying,
    Loading,
}

impl fmt::Display for Stage {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.pad(match self {
            Self::Saving => "saving",
            Self::Verifying => "verifying",
            Self::Loading => "loading",
        })
    }
}

/// Reports on one part in one stage.
#[derive(Clone, Copy)]
pub(crate) struct Meter<'a> {
    pub progress: &'a dyn Progress,
    pub stage: Stage,
    pub name: &'a str,
    pub index: usize,
    pub count: usize,
}

impl Meter<'_> {
    pub fn advance(self, bytes: u64, total_bytes: Option<u64>) {
        let Self { progress, stage, name, index, count } = self;
        progress.report(Event::Advanced { stage, name, index, count, bytes, total_bytes });
    }

    pub fn finish(self, bytes: u64) {
        self.progress.report(Event::Finished { stage: self.stage, name: self.name, bytes });
    }
}
