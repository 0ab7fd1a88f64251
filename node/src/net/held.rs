//! The part of one connection's replies that may not be sent yet.

use std::collections::VecDeque;
use std::sync::Arc;

use slotwise_cluster::Passage;

use crate::client::Handle;
use crate::holds::Milestone;
use crate::node::Node;

/// Places in the reply buffer, in order, each with what the bytes from there on wait for.
#[derive(Default)]
pub(super) struct HeldReplies(VecDeque<(usize, Milestone)>);

impl HeldReplies {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub fn hold(&mut self, start: usize, milestone: Milestone) {
        if self.0.back().is_none_or(|(_, last)| *last != milestone) {
            self.0.push_back((start, milestone));
        }
    }

    /// Where sending has to stop, if anywhere. The client is woken when it can go further.
    #[inline]
    pub fn limit(&mut self, node: &Node, client: &Arc<Handle>) -> Option<usize> {
        while let Some(&(start, milestone)) = self.0.front() {
            if node.must_wait_for(milestone, client) {
                return Some(start);
            }
            // This node no longer knows what has become of these commands, and no reply could say so.
            if node.passage(milestone) == Passage::Never {
                client.kill();
                return Some(start);
            }
            self.0.pop_front();
        }
        None
    }

    /// The buffer has lost so many bytes from its start.
    #[inline]
    pub fn shift(&mut self, sent_bytes: usize) {
        if sent_bytes > 0 {
            self.0.iter_mut().for_each(|(start, _)| *start = start.saturating_sub(sent_bytes));
        }
    }
}
