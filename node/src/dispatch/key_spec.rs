//! Where a command's keys are among its arguments, and what it does with them.

use std::iter::StepBy;
use std::ops::Range;

use bitflags::bitflags;

use super::{Args, Argument};

bitflags! {
    /// The flags of Redis's key specs.
    #[derive(Debug, Clone, Copy, PartialEq, Eq)]
    pub struct KeyAccess: u16 {
        const RO = 1;
        const RW = 1 << 1;
        const OW = 1 << 2;
        const RM = 1 << 3;
        const ACCESS = 1 << 4;
        const UPDATE = 1 << 5;
        const INSERT = 1 << 6;
        const DELETE = 1 << 7;
        const NOT_KEY = 1 << 8;
        const INCOMPLETE = 1 << 9;
        const VARIABLE_FLAGS = 1 << 10;
    }
}

impl KeyAccess {
    /// Returns the value.
    pub const READ: Self = Self::RO.union(Self::ACCESS);
    /// Replaces the value unseen.
    pub const OVERWRITE: Self = Self::OW.union(Self::UPDATE);
    /// Changes the value unseen.
    pub const EDIT: Self = Self::RW.union(Self::UPDATE);
    /// Changes the value and returns some of it.
    pub const READ_EDIT: Self = Self::EDIT.union(Self::ACCESS);
    /// Only adds to the value.
    pub const ADD: Self = Self::RW.union(Self::INSERT);
    /// Removes from the value unseen.
    pub const TRIM: Self = Self::RW.union(Self::DELETE);
    /// Removes from the value and returns that.
    pub const TAKE: Self = Self::TRIM.union(Self::ACCESS);
    /// Removes the key unseen.
    pub const REMOVE: Self = Self::RM.union(Self::DELETE);
}

#[derive(Debug, Clone, Copy)]
pub enum KeyStart {
    Index(usize),
    /// Just after the first such keyword from this index on; if it is negative, searching back from the end.
    Keyword(&'static str, isize),
    Unknown,
}

#[derive(Debug, Clone, Copy)]
pub enum KeySteps {
    /// Up to `last` places after the start, or if negative from the end; with a `limit` above 1, that fraction of
    /// the remaining arguments.
    Range { last: isize, step: usize, limit: usize },
    /// The start holds the number of keys, which follow it.
    Counted { step: usize },
}

#[derive(Debug, Clone, Copy)]
pub struct KeySpec {
    pub start: KeyStart,
    pub steps: KeySteps,
    pub access: KeyAccess,
}

impl KeySpec {
    pub const fn at(index: usize, access: KeyAccess) -> Self {
        Self { start: KeyStart::Index(index), steps: KeySteps::Range { last: 0, step: 1, limit: 0 }, access }
    }

    pub const fn first(access: KeyAccess) -> Self {
        Self::at(1, access)
    }

    /// Every argument from `index` on.
    pub const fn all_from(index: usize, access: KeyAccess) -> Self {
        Self::at(index, access).range(-1, 1)
    }

    pub const fn after(keyword: &'static str, search_from: isize, access: KeyAccess) -> Self {
        Self { start: KeyStart::Keyword(keyword, search_from), ..Self::first(access) }
    }

    pub const fn range(self, last: isize, step: usize) -> Self {
        Self { steps: KeySteps::Range { last, step, limit: 0 }, ..self }
    }

    pub const fn steps(self, steps: KeySteps) -> Self {
        Self { steps, ..self }
    }

    /// If it is about one key, which is always in the same place.
    #[inline]
    pub fn fixed_index(&self) -> Option<usize> {
        match (self.start, self.steps) {
            (KeyStart::Index(index), KeySteps::Range { last: 0, .. }) => Some(index),
            _ => None,
        }
    }

    #[inline]
    pub fn indices(&self, args: Args<'_>) -> StepBy<Range<usize>> {
        let (range, step) = self.bounds(args).filter(|(range, _)| range.end <= args.len()).unwrap_or((0..0, 1));
        range.step_by(step)
    }

    #[inline]
    fn bounds(&self, args: Args<'_>) -> Option<(Range<usize>, usize)> {
        let start = match self.start {
            KeyStart::Index(index) => index,
            KeyStart::Keyword(keyword, from @ 0..) => (from as usize..args.len()).find(|at| args[*at].is(keyword))? + 1,
            KeyStart::Keyword(keyword, from) => {
                (1..=args.len().checked_add_signed(from)?).rfind(|at| args[*at].is(keyword))? + 1
            }
            KeyStart::Unknown => return None,
        };
        match self.steps {
            KeySteps::Range { last: last @ 0.., step, .. } => Some((start..start + last as usize + 1, step)),
            KeySteps::Range { last, step, limit } => {
                let end = start + args.len().checked_sub(start)? / limit.max(1);
                Some((start..(end + 1).checked_add_signed(last)?, step))
            }
            KeySteps::Counted { step } => {
                let count = usize::try_from(args.get(start)?.integer().ok()?).ok()?;
                Some((start + 1..count.checked_mul(step)?.checked_add(start + 1)?, step))
            }
        }
    }
}
