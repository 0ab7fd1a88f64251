//! Who decides failures and elections.

use std::collections::BTreeSet;

use crate::NodeId;

#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Voters(pub(super) BTreeSet<NodeId>);

impl Voters {
    pub fn contains(&self, id: NodeId) -> bool {
        self.0.contains(&id)
    }

    pub fn count(&self) -> usize {
        self.0.len()
    }

    /// Whether this holds for more than half of them. With no voters, nothing does.
    pub fn majority(&self, mut agrees: impl FnMut(NodeId) -> bool) -> bool {
        self.0.iter().filter(|id| agrees(**id)).count() > self.0.len() / 2
    }
}
