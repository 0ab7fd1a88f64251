//! Running scripts and functions, and managing them.

pub mod function;
pub mod run;
pub mod script;

use crate::dispatch::{Args, Argument, Context, Flags};

/// For whatever enters a Lua engine. Kills and `FUNCTION STATS` have it too, so that they wait for a running script to
/// end or to turn busy.
const EXCLUSIVE: Flags = Flags::NOSCRIPT.union(Flags::ALL_SLOTS);

const KILL_TIPS: &[&str] = &["request_policy:all_shards", "response_policy:one_succeeded"];

/// Whether a flush was asked to free its memory later; `None` if the options make no sense.
fn is_lazy_flush(options: Args<'_>) -> Option<bool> {
    match options {
        [] => Some(false),
        [mode] if mode.is("sync") || mode.is("async") => Some(mode.is("async")),
        _ => None,
    }
}

fn free(context: &Context<'_>, garbage: impl Send + 'static, is_lazy: bool) {
    if is_lazy {
        context.node.tasks.run(move |_| drop(garbage));
    }
}
