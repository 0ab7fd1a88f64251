//! What a replica tells its primary: how much of the stream it has, and how much of that is on its disk.

use std::collections::VecDeque;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use slotwise_cluster::CopyId;
use slotwise_resp::encode_request;

use crate::dispatch::{Args, Argument};
use crate::net::Stream;
use crate::node::Node;

const INTERVAL: Duration = Duration::from_secs(1);

/// For so long after a question, an fsync is reported as soon as it is seen, since a `WAITAOF` may be waiting.
const ATTENTION: Duration = Duration::from_secs(3);
const ATTENTIVE_READ_TIMEOUT: Duration = Duration::from_millis(2);
const READ_TIMEOUT: Duration = Duration::from_millis(250);

/// A slower disk is polled, so that the stream is still read.
const SYNC_PATIENCE: Duration = Duration::from_millis(20);

/// With more than this waiting for an fsync, the newest are merged.
const MAX_MARKS: usize = 1024;

/// It also sets the stream's read timeout, so that the thread which applies the stream comes by often enough.
pub(super) struct Acknowledger {
    node: &'static Node,
    stream: Stream,
    read_timeout: Duration,
    due_at: Instant,
    attentive_until: Instant,
    /// Ends of the journal that are not synced yet, each with the log's offset at that moment.
    marks: VecDeque<(u64, u64)>,
    /// `None` without an append-only file.
    synced_offset: Option<u64>,
    /// The copy and the offset that `durability sync` counts.
    confirmation: Option<(CopyId, u64)>,
}

impl Acknowledger {
    pub fn new(node: &'static Node, stream: Stream) -> Self {
        let (now, marks) = (Instant::now(), VecDeque::new());
        Self {
            node,
            stream,
            read_timeout: Duration::ZERO,
            due_at: now,
            attentive_until: now,
            marks,
            synced_offset: None,
            confirmation: None,
        }
    }

    pub fn note_question(&mut self) {
        self.due_at = Instant::now();
        self.attentive_until = self.due_at + ATTENTION;
    }

    /// Under `durability sync` clients are waiting for this fsync. What arrives meanwhile shares the next.
    pub fn await_disk(&self) {
        if self.node.durability.is_on() && self.node.aof.is_on() {
            self.node.aof.wait_until_synced(self.node.aof.journal.end(), SYNC_PATIENCE);
        }
    }

    /// Call between commands.
    pub fn send_if_due(&mut self) -> io::Result<()> {
        let (now, synced_before) = (Instant::now(), self.synced_offset);
        let is_attentive = now < self.attentive_until;
        self.update_synced_offset();
        let confirmation = self.node.confirmation(self.synced_offset);
        if std::mem::replace(&mut self.confirmation, confirmation) != confirmation {
            self.due_at = now;
        }
        let is_awaited = self.node.durability.is_on() && (confirmation.is_none() || !self.marks.is_empty());
        let timeout =
            if is_awaited || is_attentive && !self.marks.is_empty() { ATTENTIVE_READ_TIMEOUT } else { READ_TIMEOUT };
        if std::mem::replace(&mut self.read_timeout, timeout) != timeout {
            self.stream.set_read_timeout(Some(timeout))?;
        }
        if now >= self.due_at || (is_attentive && self.synced_offset != synced_before) {
            self.due_at = now + INTERVAL;
            self.send()?;
        }
        Ok(())
    }

    fn send(&mut self) -> io::Result<()> {
        let (offset, synced) =
            (self.node.log.offset().to_string(), self.synced_offset.map(|offset| offset.to_string()));
        let (mut words, mut request) = (vec!["REPLCONF", "ACK", &offset], Vec::new());
        if let Some(synced) = &synced {
            words.extend(["FACK", synced]);
        }
        let confirmation = self.confirmation.map(|(copy, offset)| format!("{copy}@{offset}"));
        if let Some(confirmation) = &confirmation {
            words.extend(["CONFIRM", confirmation]);
        }
        encode_request(&mut request, &words);
        self.stream.write_all(&request)
    }

    fn update_synced_offset(&mut self) {
        let aof = &self.node.aof;
        if !aof.is_on() {
            self.synced_offset = None;
            return self.marks.clear();
        }
        let end = aof.journal.end();
        if self.marks.len() == MAX_MARKS || self.marks.back().is_some_and(|last| last.0 == end) {
            self.marks.pop_back();
        }
        self.marks.push_back((end, self.node.log.offset()));
        while let Some(&(_, offset)) = self.marks.front().filter(|mark| aof.has_synced(mark.0)) {
            self.synced_offset = Some(offset);
            self.marks.pop_front();
        }
    }
}

/// Finds it among the options of an acknowledgement.
pub(super) fn confirmation_in(options: Args<'_>) -> Option<(CopyId, u64)> {
    let [_, value] = options.as_chunks::<2>().0.iter().find(|[name, _]| name.is("confirm"))?;
    let (copy, offset) = std::str::from_utf8(value).ok()?.split_once('@')?;
    copy.parse().ok().zip(offset.parse().ok())
}
