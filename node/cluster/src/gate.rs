//! When a reply may leave under `durability sync`.
//!
//! **Guarantee.** A reply shows only what every copy that could be elected holds, and each of them still followed this
//! primary at some moment after the request had arrived. So it is neither stale, nor can it be lost.
//!
//! **Method.** A batch of requests takes a [`Ticket`] before it runs. Its replies leave once the required copies have
//! confirmed the log up to where the batch left it, and in any case beyond where the batch found it. A batch that only
//! reads therefore needs something appended after it, which is the caller's job. No clock is involved.

use std::collections::BTreeMap;

use crate::{CopyId, NodeId};

/// Those of replicas that have left pile up. The others confirm again within a second.
const MAX_CONFIRMATIONS: usize = 1024;

/// What the engine allows the data path.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub enum Terms {
    #[default]
    Async,
    /// A primary that has no slots, and expects none.
    Idle,
    /// A primary that cannot keep the guarantee now, and why.
    Refusing(&'static str),
    /// With `is_kept`, a restart will trust the disk, so nothing counts before it is there.
    Leading {
        required: Vec<CopyId>,
        is_kept: bool,
        takes_writes: bool,
    },
    Following {
        primary: NodeId,
        copy: CopyId,
        is_kept: bool,
        is_behind: bool,
    },
}

/// How far each replica's copy has confirmed the log.
pub type Confirmations = BTreeMap<NodeId, (CopyId, u64)>;

#[derive(Debug, Default)]
pub struct Gate {
    terms: Terms,
    /// The state that the terms follow from is in `nodes.conf`.
    is_saved: bool,
    /// Changes whenever the replies that are waiting lose their claim to be sent.
    tenure: u64,
    confirmations: Confirmations,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Ticket {
    tenure: u64,
    /// What must be confirmed.
    pub offset: u64,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Passage {
    Open,
    Wait,
    /// The outcome is unknown, and the only honest answer is to close the connection.
    Never,
}

impl Ticket {
    /// For a batch that has run, and left the log at this offset.
    pub fn reaching(self, offset: u64) -> Self {
        Self { offset: self.offset.max(offset), ..self }
    }

    /// For writes that have run already, and answer no read.
    pub fn for_writes_alone(self) -> Self {
        Self { offset: self.offset.saturating_sub(1), ..self }
    }
}

impl Gate {
    pub fn terms(&self) -> &Terms {
        &self.terms
    }

    /// The terms, once they may be acted on.
    pub fn saved_terms(&self) -> Option<&Terms> {
        self.is_saved.then_some(&self.terms)
    }

    pub fn confirmations(&self) -> &Confirmations {
        &self.confirmations
    }

    pub fn set_terms(&mut self, terms: &Terms, is_saved: bool) {
        let goes_on = match (&self.terms, terms) {
            (Terms::Leading { takes_writes: true, .. }, Terms::Leading { takes_writes: false, .. }) => false,
            (old, new) => std::mem::discriminant(old) == std::mem::discriminant(new),
        };
        self.tenure += u64::from(!goes_on);
        self.terms.clone_from(terms);
        self.is_saved = is_saved;
    }

    /// The log has another history from here on, or another author.
    pub fn start_over(&mut self) {
        self.tenure += 1;
        self.confirmations.clear();
    }

    pub fn confirm(&mut self, copy: CopyId, offset: u64) {
        if self.confirmations.len() >= MAX_CONFIRMATIONS {
            self.confirmations.clear();
        }
        let known = self.confirmations.entry(copy.node).or_insert((copy, offset));
        *known = (copy, if known.0 == copy { known.1.max(offset) } else { offset });
    }

    /// For requests that have arrived and not run yet, with the log at this offset.
    pub fn ticket(&self, offset: u64) -> Ticket {
        Ticket { tenure: self.tenure, offset: offset + 1 }
    }

    /// `is_on_disk` is `None` without an append-only file.
    pub fn passage(&self, ticket: Ticket, is_on_disk: Option<bool>) -> Passage {
        let has_confirmed = |copy: &CopyId| {
            self.confirmations.get(&copy.node).is_some_and(|(known, offset)| known == copy && *offset >= ticket.offset)
        };
        match &self.terms {
            _ if ticket.tenure != self.tenure => Passage::Never,
            Terms::Async | Terms::Idle | Terms::Following { .. } => Passage::Open,
            Terms::Refusing(_) => Passage::Never,
            Terms::Leading { required, is_kept, .. } => {
                let is_safe = self.is_saved && is_on_disk.unwrap_or(!is_kept) && required.iter().all(has_confirmed);
                if is_safe { Passage::Open } else { Passage::Wait }
            }
        }
    }
}
