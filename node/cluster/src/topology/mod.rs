//! One node's view of the cluster, which is what `nodes.conf` holds.

mod amendment;
mod charter;
mod charter_text;
mod member;
mod parse;
mod print;
mod voters;

use std::borrow::Cow;
use std::collections::BTreeMap;

pub use amendment::Amendment;
pub use charter::{Charter, CopyId, Entry, Ledger, Stamp};
pub use member::{Address, Liveness, Member, Role};
pub(crate) use member::{Release, is_announceable, is_hostname};
pub use parse::ParseError;
pub use voters::Voters;

use crate::{NodeId, SlotSet};

/// No slot has two owners, and only primaries own slots.
#[derive(Debug, Clone)]
pub struct Topology {
    pub myself: Member,
    pub peers: BTreeMap<NodeId, Member>,
    pub current_epoch: u64,
    pub last_vote_epoch: u64,
    /// Slots that are leaving key by key, and for where.
    pub migrating: BTreeMap<u16, NodeId>,
    /// Slots that are arriving key by key, and from where.
    pub importing: BTreeMap<u16, NodeId>,
    pub ledger: Ledger,
}

impl Topology {
    /// A new node, on its own.
    pub fn new(rng: &mut fastrand::Rng) -> Self {
        Self::of(Member::new(NodeId::random(rng), NodeId::random(rng), Address::default()))
    }

    fn of(myself: Member) -> Self {
        let (peers, migrating, importing, ledger) = Default::default();
        Self { myself, peers, current_epoch: 0, last_vote_epoch: 0, migrating, importing, ledger }
    }

    /// This node first.
    pub fn members(&self) -> impl Iterator<Item = &Member> {
        std::iter::once(&self.myself).chain(self.peers.values())
    }

    pub(crate) fn members_mut(&mut self) -> impl Iterator<Item = &mut Member> {
        std::iter::once(&mut self.myself).chain(self.peers.values_mut())
    }

    pub fn member(&self, id: NodeId) -> Option<&Member> {
        if id == self.myself.id { Some(&self.myself) } else { self.peers.get(&id) }
    }

    pub fn owner(&self, slot: u16) -> Option<&Member> {
        self.members().find(|member| member.slots.contains(slot))
    }

    pub fn replicas_of(&self, primary: NodeId) -> impl Iterator<Item = &Member> {
        self.members().filter(move |member| member.primary() == Some(primary))
    }

    /// The primary that this node follows.
    pub fn my_primary(&self) -> Option<&Member> {
        self.peers.get(&self.myself.primary()?)
    }

    /// A replica's primary if we know it, and otherwise the member itself.
    pub fn leader_of<'a>(&'a self, member: &'a Member) -> &'a Member {
        member.primary().and_then(|id| self.member(id)).unwrap_or(member)
    }

    pub fn my_leader(&self) -> &Member {
        self.leader_of(&self.myself)
    }

    /// Those of the charter, or by Redis's rules the primaries that have slots.
    pub fn voters(&self) -> Voters {
        self.borrow_voters().into_owned()
    }

    pub(crate) fn borrow_voters(&self) -> Cow<'_, Voters> {
        match self.ledger.in_force() {
            Some(charter) => Cow::Borrowed(&charter.voters),
            None => Cow::Owned(self.members().filter(|it| !it.slots.is_empty()).map(|it| it.id).collect()),
        }
    }

    /// Takes the slots from whoever has them, and gives them to `owner` or to nobody.
    pub(crate) fn assign(&mut self, slots: &SlotSet, owner: Option<NodeId>) {
        if slots.is_empty() {
            return;
        }
        for member in self.members_mut() {
            if Some(member.id) == owner {
                member.slots = member.slots.union(slots);
            } else if !member.slots.is_disjoint(slots) {
                member.slots = member.slots.difference(slots);
            }
            member.end_release(slots);
        }
        if self.migrating.is_empty() && self.importing.is_empty() {
            return;
        }
        // A replica has copies of its primary's open slots, and keeps them while it is being promoted.
        let ours = self.myself.slots.union(&self.my_leader().slots);
        self.migrating.retain(|slot, _| ours.contains(*slot));
        self.importing.retain(|slot, _| !ours.contains(*slot));
    }

    /// Moves a member to a shard, and its replicas with it.
    pub(crate) fn set_shard(&mut self, id: NodeId, shard: NodeId) {
        let moved = self.members_mut().filter(|member| member.id == id || member.primary() == Some(id));
        moved.for_each(|member| member.shard = shard);
    }

    pub(crate) fn next_epoch(&mut self) -> u64 {
        self.current_epoch = self.current_epoch.saturating_add(1);
        self.current_epoch
    }
}
