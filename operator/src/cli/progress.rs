//! Shows long work on standard error: as bars on a terminal, and otherwise as plain lines.

use std::collections::BTreeMap;
use std::io::Write;
use std::sync::{Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{HumanBytes, MultiProgress, ProgressBar, ProgressFinish, ProgressStyle};
use slotwise_transfer::{Event, Lag, Progress, SourceState};

use crate::terminal::{counted, printable};

/// Between two plain lines that say much the same.
const LINE_INTERVAL: Duration = Duration::from_secs(5);
const SPIN_INTERVAL: Duration = Duration::from_millis(120);
const BAR: &str = "{spinner:.cyan} {prefix} {bar:30.cyan/dim} {bytes}/{total_bytes}, {eta} left";
const COUNTER: &str = "{spinner:.cyan} {prefix} {bytes}, {bytes_per_sec}";
const STEPS: &str = "{spinner:.cyan} {bar:30.cyan/dim} {wide_msg}";
const SENTENCE: &str = "{spinner:.cyan} {wide_msg}";

#[derive(Default)]
pub struct Display {
    /// Hidden unless standard error is a terminal.
    screen: MultiProgress,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// By the name of the part.
    parts: BTreeMap<String, (ProgressBar, Instant)>,
    steps: Option<ProgressBar>,
    lag: Option<ProgressBar>,
    /// The last plain line on the lag.
    told: Option<(&'static str, Instant)>,
    has_advised: bool,
}

impl Progress for Display {
    fn report(&self, event: Event<'_>) {
        let state = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        match event {
            Event::Advanced { stage, name, index, count, bytes, total_bytes } => {
                let title = format!("{stage} {name} ({} of {})", index + 1, count.max(index + 1));
                let (bar, told_at) =
                    state.parts.entry(name.to_owned()).or_insert_with(|| (self.add(COUNTER), Instant::now()));
                if let (Some(total_bytes), true) = (total_bytes, bar.length() != total_bytes) {
                    bar.set_length(total_bytes);
                    bar.set_style(style(BAR));
                }
                if self.screen.is_hidden() && told_at.elapsed() >= LINE_INTERVAL {
                    let total = total_bytes.map(|bytes| format!(" of {}", HumanBytes(bytes))).unwrap_or_default();
                    self.line(&format!("{title}: {}{total}", HumanBytes(bytes)));
                    *told_at = Instant::now();
                }
                bar.set_prefix(title);
                bar.set_position(bytes);
            }
            Event::Finished { stage, name, bytes } => {
                state.parts.remove(name);
                self.line(&format!("{stage} {name}: done, {}", HumanBytes(bytes)));
            }
            Event::Notice(sentence) => self.line(sentence),
            Event::Following(lag) => self.show_lag(state, lag),
        }
    }
}

impl Display {
    pub fn line(&self, text: &str) {
        self.screen.suspend(|| _ = writeln!(std::io::stderr(), "{}", printable(text)));
    }

    /// For work that is counted in steps. There is a plain line for each change.
    pub fn steps(&self, done: usize, total: usize, doing: &str) {
        let state = &mut *self.state.lock().unwrap_or_else(PoisonError::into_inner);
        let (bar, message) =
            (state.steps.get_or_insert_with(|| self.add(STEPS)), format!("{done} of {total}: {}", printable(doing)));
        if self.screen.is_hidden() && bar.message() != message {
            self.line(&message);
        }
        bar.set_length(total as u64);
        bar.set_position(done as u64);
        bar.set_message(message);
    }

    fn add(&self, template: &str) -> ProgressBar {
        let bar =
            self.screen.add(ProgressBar::no_length().with_style(style(template)).with_finish(ProgressFinish::AndClear));
        if !self.screen.is_hidden() {
            bar.enable_steady_tick(SPIN_INTERVAL);
        }
        bar
    }

    fn show_lag(&self, state: &mut State, lag: &Lag) {
        let Some((phase, details)) = describe(lag) else {
            state.lag = None;
            return;
        };
        // Just after the snapshot, the source has not been asked yet.
        if phase == WAITING && state.told.is_none() && state.lag.is_none() {
            return;
        }
        if phase == FOLLOWING && !std::mem::replace(&mut state.has_advised, true) {
            self.line("The copy is made. To cut over, stop the sources' writers, and then press Ctrl-C once.");
        }
        if !self.screen.is_hidden() {
            state.lag.get_or_insert_with(|| self.add(SENTENCE)).set_message(format!("{phase}: {details}"));
        } else if state
            .told
            .is_none_or(|(told, at)| at.elapsed() >= LINE_INTERVAL || (told != phase && phase != WAITING))
        {
            self.line(&format!("{phase}: {details}"));
            state.told = Some((phase, Instant::now()));
        }
    }
}

const FOLLOWING: &str = "following";
const WAITING: &str = "waiting";

/// `None` while there are snapshots to show instead.
fn describe(lag: &Lag) -> Option<(&'static str, String)> {
    let mut behind = 0;
    for source in &lag.sources {
        match source.state {
            SourceState::Copying => return None,
            SourceState::Disconnected => return Some((WAITING, format!("the lag of {} is not known", source.name))),
            SourceState::Following { behind_bytes } => behind += behind_bytes,
        }
    }
    let mut facts = vec![match (behind, lag.stale_keys) {
        (0, 0) => "caught up".to_owned(),
        (bytes, 0) => format!("{} behind", HumanBytes(bytes)),
        (bytes, keys) => format!("{} and {} behind", HumanBytes(bytes), counted(keys as u64, "key")),
    }];
    facts.push(counted(lag.writes, "write"));
    facts.push(match lag.idle.as_secs() {
        0 if lag.writes > 0 => "still being written to".to_owned(),
        seconds => format!("idle for {seconds} s"),
    });
    facts.extend((lag.clashing_keys > 0).then(|| counted(lag.clashing_keys as u64, "clashing key")));
    Some((if lag.is_cutting_over { "cutting over" } else { FOLLOWING }, facts.join(", ")))
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the templates are constants").progress_chars("━─")
}
