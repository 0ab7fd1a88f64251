//! The node itself.

pub mod command;
pub mod command_log;
pub mod config;
pub mod debug;
mod digest;
mod faults;
pub mod latency;
pub mod memory;
pub mod persistence;
pub mod shutdown;

use super::tips;
use crate::dispatch::{Args, Argument, Caller, Category, Command, Context, Error, Family, Flags, Result};
use crate::{clock, report};

const MODULE: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);
const NO_MODULES: &str = "Always fails: there are no modules.";

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("info", -1, Flags::ANY_STATE.union(Flags::ALL_SLOTS), info)
            .category(Category::DANGEROUS)
            .tips(tips::EACH_SHARD)
            .doc("[section ...]", "Describes the node's state."),
        Command::new("time", 1, Flags::ANY_STATE.union(Flags::FAST), time)
            .tips(tips::VARIES)
            .doc("", "Returns the Unix time in seconds, and the microseconds since."),
        Command::new("monitor", 1, Flags::OPERATE, monitor).doc("", "Shows every command from now on."),
        Command::new("lolwut", -1, Flags::READ_FAST, version)
            .doc("[VERSION version]", "Names the release, with no artwork."),
        Command::new("module|list", 2, MODULE, |context, _| Ok(context.reply.array(0)))
            .tips(tips::ORDER_VARIES)
            .doc("", "Returns an empty list."),
        Command::new("module|load", -3, MODULE, refuse_module).doc("path [argument ...]", NO_MODULES),
        Command::new("module|loadex", -3, MODULE, refuse_module).doc("path [option ...]", NO_MODULES),
        Command::new("module|unload", 3, MODULE, refuse_module).doc("name", NO_MODULES),
    ],
};

fn info(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.session.describe(context.reply, &mut context.session.handle.profile.lock());
    let text = report::info(context.node, &context.keys, &args[1..]);
    context.reply.text(if context.session.is_proxied { crate::proxy::as_standalone(&text) } else { text });
    Ok(())
}

fn time(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let now_us = if context.caller == Caller::Script { context.started_us } else { clock::now_us() };
    context.reply.bulks([now_us / 1_000_000, now_us % 1_000_000].map(|part| part.to_string()));
    Ok(())
}

fn monitor(context: &mut Context<'_>, _: Args<'_>) -> Result {
    if context.caller != Caller::Client {
        return Err(Error::new("MONITOR isn't allowed for DENY BLOCKING client"));
    }
    if !std::mem::replace(&mut context.session.is_monitor, true) {
        context.node.diagnostics.monitors.set(&context.session.handle, true);
        context.reply.ok();
    }
    Ok(())
}

fn version(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if let [_, option, number, ..] = args
        && option.is("version")
    {
        number.integer()?;
    }
    context.reply.text(format!("Slotwise ver. {}\n", crate::VERSION));
    Ok(())
}

fn refuse_module(_: &mut Context<'_>, _: Args<'_>) -> Result {
    Err(Error::new("MODULE command not allowed: Slotwise does not load modules"))
}

impl Context<'_> {
    /// Whether a setting such as `enable-debug-command` lets this client in.
    fn is_admitted_by(&self, access: slotwise_config::Access) -> bool {
        match access {
            slotwise_config::Access::Yes => true,
            slotwise_config::Access::Local => self.session.handle.ends.is_local(),
            slotwise_config::Access::No => false,
        }
    }
}
