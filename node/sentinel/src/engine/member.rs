//! What is known of one server or peer.

use tracing::warn;

use super::Local;
use super::link::Link;
use super::repointing::Progress;
use crate::wire::{Report, Vote};
use crate::{Address, NodeId};

const DEFAULT_PRIORITY: u32 = 100;

/// A refusal that lasts is logged this often.
const COMPLAINT_PERIOD_MS: u64 = 60_000;
const MAX_COMPLAINTS: usize = 4;

/// What servers and peers have in common: a link for commands, and whether they answer on it.
pub struct Contact {
    pub address: Address,
    pub link: Link,
    /// Since when a good answer to `PING` has been owed, or there has been no link to ask on.
    pub silent_since_ms: Option<u64>,
    /// The last answer to `PING`, and the last good one.
    pub answered_at_ms: u64,
    pub available_at_ms: u64,
    /// Set while it is down in this Sentinel's own opinion.
    pub down_since_ms: Option<u64>,
    pub has_script_kill: bool,
    complaints: Vec<(String, u64)>,
}

impl Contact {
    pub fn new(address: Address, now_ms: u64) -> Self {
        Self {
            address,
            link: Link::default(),
            silent_since_ms: Some(now_ms),
            answered_at_ms: now_ms,
            available_at_ms: now_ms,
            down_since_ms: None,
            has_script_kill: false,
            complaints: Vec::new(),
        }
    }

    pub fn is_down(&self) -> bool {
        self.down_since_ms.is_some()
    }

    pub fn is_reachable(&self) -> bool {
        self.link.is_up() && !self.is_down()
    }

    pub fn disconnect(&mut self, local: &mut Local) {
        self.link.close(local);
        self.silent_since_ms.get_or_insert(local.now_ms);
    }

    pub fn complain(&mut self, local: &Local, text: &str) {
        let text = crate::refusal::shown(text.as_bytes());
        self.complaints.retain(|(_, at)| local.since(*at) < COMPLAINT_PERIOD_MS);
        if self.complaints.len() < MAX_COMPLAINTS && self.complaints.iter().all(|(said, _)| *said != text) {
            warn!("{} {text}", self.address);
            self.complaints.push((text, local.now_ms));
        }
    }
}

pub struct Server {
    pub contact: Contact,
    /// The link on which hellos arrive.
    pub subscription: Link,
    pub report: Option<Report>,
    pub report_text: String,
    /// When the report was asked for, so it shows all that the server had done by then.
    pub reported_at_ms: u64,
    pub role_since_ms: u64,
    /// Since when it has been up and has followed the same server, under the same configuration.
    pub steady_since_ms: u64,
    /// Set from a restart until it answers `PONG`.
    pub rebooted_at_ms: Option<u64>,
    /// The last that it told, which may be from before a promotion.
    pub priority: u32,
    /// This process is known to have had the current primary's data.
    pub has_followed: bool,
    pub repointing: Option<Progress>,
}

impl Server {
    pub fn new(address: Address, now_ms: u64) -> Self {
        Self {
            contact: Contact::new(address, now_ms),
            subscription: Link::default(),
            report: None,
            report_text: String::new(),
            reported_at_ms: now_ms,
            role_since_ms: now_ms,
            steady_since_ms: now_ms,
            rebooted_at_ms: None,
            priority: DEFAULT_PRIORITY,
            has_followed: false,
            repointing: None,
        }
    }

    pub fn report_since(&self, moment_ms: u64) -> Option<&Report> {
        self.report.as_ref().filter(|_| self.reported_at_ms >= moment_ms)
    }

    pub fn says(&self, claim: impl FnOnce(&Report) -> bool) -> bool {
        self.report.as_ref().is_some_and(claim)
    }

    pub fn is_subscribed(&self) -> bool {
        self.subscription.is_up() && self.subscription.pending.is_empty()
    }

    pub fn disconnect(&mut self, local: &mut Local) {
        self.contact.disconnect(local);
        self.subscription.close(local);
    }
}

pub struct Peer {
    pub contact: Contact,
    pub id: NodeId,
    pub greeted_at_ms: u64,
    /// When it last said that the primary is down, unless it has taken that back.
    pub agreed_at_ms: Option<u64>,
    pub vote: Vote,
}

impl Peer {
    pub fn new(address: Address, id: NodeId, now_ms: u64) -> Self {
        let contact = Contact::new(address, now_ms);
        Self { contact, id, greeted_at_ms: now_ms, agreed_at_ms: None, vote: Vote::default() }
    }
}
