//! The order of a big sorted set: a B+ tree in which every child is known by its size and its first member.
//!
//! Sizes turn a rank into a path and a path into a rank, both in logarithmic time. The tree is edited by rank alone;
//! callers find the rank with [`Tree::count_while`], so one search serves scores, names and both together.
//!
//! Nodes are shared: a clone takes the root, and a write copies the nodes on its path that are still shared. Leaves are
//! therefore not linked, and iteration descends once for each leaf. A node that falls below a quarter full joins its
//! neighbour, and splits again if that was too much.

use std::ops::Range;
use std::slice;
use std::sync::Arc;

use super::member::Member;
use crate::limits::{BRANCH_CHILDREN, LEAF_MEMBERS};

/// A leaf grows by this many places, since doubling would waste a third of it.
const LEAF_GROWTH: usize = 8;

#[derive(Clone, Default)]
pub(super) struct Tree {
    root: Node,
    len: usize,
}

#[derive(Clone)]
enum Node {
    Leaf(Vec<Member>),
    Branch(Vec<Child>),
}

/// Never empty between operations.
#[derive(Clone)]
struct Child {
    /// The score of `first`, so that a search reads no member unless scores are equal.
    score: f64,
    first: Member,
    len: usize,
    node: Arc<Node>,
}

impl Tree {
    /// How many members, from the first on, satisfy `is_before`, which is given each one's score.
    #[inline]
    pub fn count_while(&self, is_before: impl Fn(f64, &Member) -> bool) -> usize {
        let (leaf, skipped) = self.descend(&is_before);
        skipped + leaf.partition_point(|member| is_before(member.score(), member))
    }

    /// The rank of a member that is in the tree.
    pub fn rank(&self, sought: &Member) -> usize {
        let (name, score) = sought.pair();
        let (leaf, skipped) =
            self.descend(|first_score, first| first_score < score || (first_score == score && first.name() <= name));
        skipped + leaf.iter().position(|member| member.is(sought)).expect("the table and the tree agree")
    }

    pub fn insert(&mut self, member: Member) {
        let (name, score) = member.pair();
        let rank =
            self.count_while(|other_score, other| other_score < score || (other_score == score && other.name() < name));
        self.root.insert(rank, member);
        self.len += 1;
        if let Some(upper) = self.root.split_if_full() {
            self.root = Node::Branch(vec![Child::new(std::mem::take(&mut self.root)), Child::new(upper)]);
        }
    }

    pub fn remove(&mut self, rank: usize) -> Member {
        let member = self.root.remove(rank);
        self.len -= 1;
        if let Node::Branch(children) = &mut self.root
            && children.len() == 1
        {
            self.root = Arc::unwrap_or_clone(children.remove(0).node);
        }
        member
    }

    /// The ranks must exist.
    pub fn range(&self, ranks: Range<usize>) -> Members<'_> {
        Members { tree: self, ranks, front: [].iter(), back: [].iter() }
    }

    /// The last leaf whose first member satisfies `is_before`, or else the first, and how many members precede it.
    #[inline]
    fn descend(&self, is_before: impl Fn(f64, &Member) -> bool) -> (&[Member], usize) {
        let (mut node, mut skipped) = (&self.root, 0);
        loop {
            match node {
                Node::Leaf(members) => return (members, skipped),
                Node::Branch(children) => {
                    let index = children[1..].partition_point(|child| is_before(child.score, &child.first));
                    skipped += children[..index].iter().map(|child| child.len).sum::<usize>();
                    node = &children[index].node;
                }
            }
        }
    }

    /// The leaf that holds a rank, and the rank's index in it.
    fn leaf(&self, mut rank: usize) -> (&[Member], usize) {
        let mut node = &self.root;
        loop {
            match node {
                Node::Leaf(members) => return (members, rank),
                Node::Branch(children) => node = &children[enter(children, &mut rank)].node,
            }
        }
    }
}

impl Default for Node {
    fn default() -> Self {
        Self::Leaf(Vec::new())
    }
}

impl Node {
    fn insert(&mut self, mut rank: usize, member: Member) {
        match self {
            Self::Leaf(members) => {
                if members.len() == members.capacity() {
                    members.reserve_exact(LEAF_GROWTH - members.len() % LEAF_GROWTH);
                }
                members.insert(rank, member);
            }
            Self::Branch(children) => {
                // A rank between two children goes to the end of the earlier, which keeps its first member.
                let mut previous = rank.saturating_sub(1);
                let index = enter(children, &mut previous);
                rank = rank.min(previous + 1);
                let child = &mut children[index];
                Arc::make_mut(&mut child.node).insert(rank, member);
                child.len += 1;
                if rank == 0 {
                    child.renew_first();
                }
                split_child_if_full(children, index);
            }
        }
    }

    fn remove(&mut self, mut rank: usize) -> Member {
        match self {
            Self::Leaf(members) => {
                if members.capacity() > 2 * members.len() + LEAF_GROWTH {
                    members.shrink_to(members.len() + LEAF_GROWTH);
                }
                members.remove(rank)
            }
            Self::Branch(children) => {
                let index = enter(children, &mut rank);
                let child = &mut children[index];
                let member = Arc::make_mut(&mut child.node).remove(rank);
                child.len -= 1;
                if rank == 0 {
                    child.renew_first();
                }
                if child.node.is_sparse() {
                    join_children(children, index.saturating_sub(1));
                }
                member
            }
        }
    }

    fn is_full(&self) -> bool {
        match self {
            Self::Leaf(members) => members.len() >= LEAF_MEMBERS,
            Self::Branch(children) => children.len() >= BRANCH_CHILDREN,
        }
    }

    fn is_sparse(&self) -> bool {
        match self {
            Self::Leaf(members) => members.len() < LEAF_MEMBERS / 4,
            Self::Branch(children) => children.len() < BRANCH_CHILDREN / 4,
        }
    }

    fn first(&self) -> &Member {
        match self {
            Self::Leaf(members) => &members[0],
            Self::Branch(children) => &children[0].first,
        }
    }

    /// Gives up its upper half.
    fn split_if_full(&mut self) -> Option<Self> {
        fn halve<T>(items: &mut Vec<T>) -> Vec<T> {
            let upper = items.split_off(items.len() / 2);
            items.shrink_to_fit();
            upper
        }
        self.is_full().then(|| match self {
            Self::Leaf(members) => Self::Leaf(halve(members)),
            Self::Branch(children) => Self::Branch(halve(children)),
        })
    }
}

impl Child {
    fn new(node: Node) -> Self {
        let len = match &node {
            Node::Leaf(members) => members.len(),
            Node::Branch(children) => children.iter().map(|child| child.len).sum(),
        };
        Self { score: node.first().score(), first: node.first().clone(), len, node: Arc::new(node) }
    }

    fn renew_first(&mut self) {
        self.first = self.node.first().clone();
        self.score = self.first.score();
    }
}

/// Finds the child that holds `rank`, and makes the rank relative to it.
#[inline]
fn enter(children: &[Child], rank: &mut usize) -> usize {
    let mut index = 0;
    while *rank >= children[index].len {
        *rank -= children[index].len;
        index += 1;
    }
    index
}

fn split_child_if_full(children: &mut Vec<Child>, index: usize) {
    if children[index].node.is_full()
        && let Some(upper) = Arc::make_mut(&mut children[index].node).split_if_full().map(Child::new)
    {
        children[index].len -= upper.len;
        children.insert(index + 1, upper);
    }
}

/// Joins the child at `index` with the next.
fn join_children(children: &mut Vec<Child>, index: usize) {
    let upper = children.remove(index + 1);
    children[index].len += upper.len;
    match (Arc::make_mut(&mut children[index].node), Arc::unwrap_or_clone(upper.node)) {
        (Node::Leaf(lower), Node::Leaf(upper)) => lower.extend(upper),
        (Node::Branch(lower), Node::Branch(upper)) => lower.extend(upper),
        _ => unreachable!("all leaves are at the same depth"),
    }
    split_child_if_full(children, index);
}

/// The members at a range of ranks, from either end.
#[derive(Clone)]
pub(super) struct Members<'a> {
    tree: &'a Tree,
    ranks: Range<usize>,
    /// What is left of the leaf at each end.
    front: slice::Iter<'a, Member>,
    back: slice::Iter<'a, Member>,
}

impl<'a> Iterator for Members<'a> {
    type Item = &'a Member;

    #[inline]
    fn next(&mut self) -> Option<&'a Member> {
        let rank = self.ranks.next()?;
        if self.front.len() == 0 {
            let (leaf, index) = self.tree.leaf(rank);
            self.front = leaf[index..].iter();
        }
        self.front.next()
    }
}

impl<'a> DoubleEndedIterator for Members<'a> {
    #[inline]
    fn next_back(&mut self) -> Option<&'a Member> {
        let rank = self.ranks.next_back()?;
        if self.back.len() == 0 {
            let (leaf, index) = self.tree.leaf(rank);
            self.back = leaf[..=index].iter();
        }
        self.back.next_back()
    }
}
