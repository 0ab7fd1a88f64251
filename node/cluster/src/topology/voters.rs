//! Who decides failures and elections.

use std::collections::BTreeSet;

use crate::NodeId;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Voters {
    pub current: BTreeSet<NodeId>,
    /// The set that is being replaced, if one is. A decision then needs a majority of each.
    pub outgoing: BTreeSet<NodeId>,
}

impl Voters {
    pub fn contains(&self, id: NodeId) -> bool {
        self.current.contains(&id) || self.outgoing.contains(&id)
    }

    pub fn count(&self) -> usize {
        self.iter().count()
    }

    pub fn iter(&self) -> impl Iterator<Item = NodeId> {
        self.current.union(&self.outgoing).copied()
    }

    /// Whether this holds for more than half of them. With no voters, nothing does.
    pub fn majority(&self, mut agrees: impl FnMut(NodeId) -> bool) -> bool {
        let mut most_of = |set: &BTreeSet<NodeId>| set.iter().filter(|id| agrees(**id)).count() > set.len() / 2;
        most_of(&self.current) && (self.outgoing.is_empty() || most_of(&self.outgoing))
    }
}

impl FromIterator<NodeId> for Voters {
    fn from_iter<I: IntoIterator<Item = NodeId>>(ids: I) -> Self {
        Self { current: ids.into_iter().collect(), outgoing: BTreeSet::new() }
    }
}
