//! What is noted about each command that has run: counters, logs, monitors, and the keys that its client may cache.

use super::{Args, Caller, Context, Flags, Spec};
use crate::diagnostics::command_log::Measure;
use crate::interest::tracking::Mode;
use crate::stats::Stat;

/// About what frames one argument of a request.
const FRAMING_BYTES: usize = 6;

impl Context<'_> {
    #[inline]
    pub(super) fn record(&mut self, spec: &Spec, args: Args<'_>, duration_us: u64, reply_bytes: usize) {
        let (settings, counters) = (self.settings, &self.stats().commands[spec.number]);
        self.stats()[Stat::Commands].add(1);
        counters.calls.add(1);
        counters.duration_us.add(duration_us);
        if settings.latency_tracking {
            counters.count_duration(duration_us);
        }
        self.session.commands += 1;
        let event = if spec.flags.contains(Flags::FAST) { "fast-command" } else { "command" };
        self.node.diagnostics.latency.note(event, duration_us, settings);
        let request_bytes: usize = args.iter().map(|argument| argument.len() + FRAMING_BYTES).sum();
        for (measure, amount) in Measure::ALL.into_iter().zip([duration_us, request_bytes as u64, reply_bytes as u64]) {
            // The command may have changed the threshold itself.
            let is_notable = measure.is_notable(amount, settings) && measure.is_notable(amount, &self.node.settings());
            if is_notable && !spec.flags.contains(Flags::SKIP_COMMANDLOG) {
                let log = &self.node.diagnostics.command_log;
                log.add(measure, amount, &spec.without_secrets(args), &self.session.handle, settings);
            }
        }
        if let Some(mode) = self.session.tracking {
            self.remember_reads(mode, spec, args);
        }
    }

    #[inline]
    pub(super) fn show_to_monitors_if_due(&self, spec: &Spec, args: Args<'_>) {
        let is_shown = || !spec.flags.intersects(Flags::SKIP_MONITOR | Flags::ADMIN) && !self.session.is_stand_in;
        if self.node.diagnostics.monitors.is_used() && is_shown() {
            self.show_to_monitors(&spec.without_secrets(args));
        }
    }

    /// For a `SKIP_MONITOR` command that shows itself before the commands that it runs.
    pub fn show_to_monitors(&self, args: Args<'_>) {
        let (monitors, ends) = (&self.node.diagnostics.monitors, &self.session.handle.ends);
        if monitors.is_used() {
            let source = match (self.caller, &self.settings.unixsocket) {
                (Caller::Script, _) => "lua".to_owned(),
                (_, Some(path)) if ends.peer.is_none() => format!("unix:{}", path.display()),
                _ => ends.peer_text(self.settings),
            };
            monitors.show(self.scratch.now_us, self.session.db, &source, args);
        }
    }

    fn remember_reads(&mut self, mode: Mode, spec: &Spec, args: Args<'_>) {
        let is_wanted = match mode {
            Mode::Reads => true,
            Mode::OptIn => self.session.overrides_caching,
            Mode::OptOut => !self.session.overrides_caching,
            Mode::Broadcast => false,
        };
        // A read-only script is covered by the commands that it runs.
        if is_wanted && spec.flags.contains(Flags::READONLY) && spec.flags_finder.is_none() {
            self.pass_on_side_effects();
            self.pass_on_invalidations();
            let (id, max_keys) = (self.session.handle.id, self.settings.tracking_table_max_keys);
            spec.find_keys(args, |index, _| self.node.interest.tracking.remember(id, args[index], max_keys));
        }
    }
}
