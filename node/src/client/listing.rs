//! One client, as `CLIENT LIST` shows it.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;

use slotwise_resp::Protocol;

use super::{ClientKind, Handle, Profile};
use crate::dispatch::Context;
use crate::interest::tracking::{Mode, Tracker};
use crate::node::Node;
use crate::pubsub::Topic;

pub struct Listing {
    pub handle: Arc<Handle>,
    pub profile: Profile,
    tracker: Option<Tracker>,
    pub age_seconds: i64,
    pub idle_seconds: i64,
}

impl Listing {
    pub fn new(node: &Node, handle: Arc<Handle>) -> Self {
        let (profile, now_ms) = (handle.profile.lock().clone(), crate::clock::now_ms());
        let [age_seconds, idle_seconds] =
            [handle.created_ms, profile.last_active_ms].map(|then| (now_ms - then).max(0) / 1000);
        Self { tracker: node.interest.tracking.tracker(handle.id), handle, profile, age_seconds, idle_seconds }
    }

    pub fn user(&self) -> &str {
        self.profile.user.as_ref().map_or("(superuser)", |user| &user.name)
    }

    pub fn capabilities(&self) -> &'static str {
        if self.profile.follows_redirects { "r" } else { "" }
    }

    pub fn flags(&self) -> String {
        let (handle, profile, tracker) = (&self.handle, &self.profile, self.tracker.as_ref());
        let flags = [
            ('O', profile.is_monitor),
            ('S', profile.kind == ClientKind::Replica),
            ('M', profile.kind == ClientKind::Primary),
            ('P', handle.is_subscriber()),
            ('x', profile.transaction.is_some()),
            ('b', profile.is_blocked || profile.is_postponed),
            ('t', tracker.is_some()),
            ('R', tracker.is_some_and(Tracker::is_redirect_broken)),
            ('B', tracker.is_some_and(|tracker| tracker.mode == Mode::Broadcast)),
            ('d', handle.has_seen_change.load(SeqCst)),
            ('U', handle.ends.peer.is_none()),
            ('r', profile.reads_from_replica),
            ('e', profile.no_evict),
            ('T', profile.no_touch),
            ('I', profile.is_import_source),
            ('i', profile.kind == ClientKind::Import),
        ];
        let letters: String = flags.into_iter().filter_map(|(letter, is_set)| is_set.then_some(letter)).collect();
        if letters.is_empty() { "N".into() } else { letters }
    }

    pub fn line(&self, context: &Context<'_>) -> String {
        let Self { handle, profile, age_seconds, idle_seconds, .. } = self;
        let subscriptions = handle.subscriptions.lock();
        let [channels, patterns, shard_channels] = Topic::ALL.map(|topic| subscriptions.of(topic).len());
        drop(subscriptions);
        let (queued, queued_bytes) = profile.transaction.map_or((-1, 0), |(count, bytes)| (count as i64, bytes));
        let redirect = |tracker: &Tracker| tracker.redirect.as_ref().map_or(0, |target| target.id as i64);
        let fields: &[(&str, &dyn std::fmt::Display)] = &[
            ("id", &handle.id),
            ("addr", &handle.ends.peer_text(context.settings)),
            ("laddr", &handle.ends.local_text(context.settings)),
            ("fd", &handle.ends.descriptor),
            ("name", &profile.name),
            ("age", age_seconds),
            ("idle", idle_seconds),
            ("flags", &self.flags()),
            ("capa", &self.capabilities()),
            ("db", &profile.db),
            ("sub", &channels),
            ("psub", &patterns),
            ("ssub", &shard_channels),
            ("multi", &queued),
            ("watch", &profile.watched_keys),
            ("qbuf", &profile.input_bytes),
            ("qbuf-free", &(profile.input_capacity - profile.input_bytes)),
            // Arguments are read in place, and there is one reply buffer and no list of them.
            ("argv-mem", &0),
            ("multi-mem", &queued_bytes),
            ("rbs", &profile.output_capacity),
            ("rbp", &profile.output_capacity),
            ("obl", &0),
            ("oll", &0),
            ("omem", &profile.output_bytes),
            ("tot-mem", &profile.memory_usage()),
            ("events", &if profile.output_bytes > 0 { "rw" } else { "r" }),
            ("cmd", &profile.last_command.map_or("NULL", |number| context.node.commands.all()[number].name)),
            ("user", &self.user()),
            ("redir", &self.tracker.as_ref().map_or(-1, redirect)),
            ("resp", &if profile.protocol == Protocol::Resp3 { 3 } else { 2 }),
            ("lib-name", &profile.library_name),
            ("lib-ver", &profile.library_version),
            ("tot-net-in", &profile.received_bytes),
            ("tot-net-out", &profile.sent_bytes),
            ("tot-cmds", &profile.commands),
        ];
        fields.iter().map(|(name, value)| format!("{name}={value}")).collect::<Vec<_>>().join(" ")
    }
}

impl Context<'_> {
    /// This client's line of `CLIENT LIST`.
    pub fn client_info(&self) -> String {
        self.session.describe(self.reply, &mut self.session.handle.profile.lock());
        Listing::new(self.node, self.session.handle.clone()).line(self)
    }
}
