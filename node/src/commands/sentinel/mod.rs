//! The commands of Sentinel mode: `SENTINEL`, its own `PUBLISH` and `ROLE`, and a few of a server's.

mod control;
mod status;

use slotwise_sentinel::wire::HELLO_CHANNEL;
use slotwise_sentinel::{Engine, Refusal};

use crate::dispatch::{Args, Category, Command, Context, Error, Family, Flags, Result};
use crate::sentinel::Sentinel;

/// A server's commands that need no data, with their subcommands but for those that are about keys.
const SHARED: &[&str] = &[
    "acl",
    "auth",
    "client",
    "command",
    "hello",
    "info",
    "ping",
    "psubscribe",
    "punsubscribe",
    "quit",
    "shutdown",
    "subscribe",
    "unsubscribe",
];
const ABOUT_KEYS: &[&str] = &["client|import-source", "client|no-touch"];

static FAMILY: Family = Family {
    group: "sentinel",
    category: Category::empty(),
    commands: &[
        Command::new("publish", 3, Flags::PUBSUB.union(Flags::ANY_STATE).union(Flags::FAST), take_hello)
            .doc("channel message", "Takes another Sentinel's hello, and nothing else."),
        Command::new("role", 1, Flags::ANY_STATE.union(Flags::FAST), role)
            .category(Category::ADMIN.union(Category::DANGEROUS))
            .doc("", "Says that this is a Sentinel, and names its primaries."),
    ],
};

/// A Sentinel's whole table, which is made once in a process.
pub fn families() -> Vec<&'static Family> {
    let is_shared = |command: &&Command| {
        SHARED.contains(&command.name.split('|').next().unwrap_or_default()) && !ABOUT_KEYS.contains(&command.name)
    };
    let shared = super::FAMILIES.iter().map(|family| -> &'static Family {
        let commands: Vec<Command> = family.commands.iter().filter(is_shared).copied().collect();
        Box::leak(Box::new(Family { commands: commands.leak(), ..**family }))
    });
    shared.chain([&FAMILY, &control::FAMILY, &status::FAMILY]).collect()
}

impl From<Refusal> for Error {
    fn from(refusal: Refusal) -> Self {
        let text = refusal.to_string();
        let (code, message) = text.split_once(' ').unwrap_or_default();
        Self::with_code(code, message)
    }
}

impl Context<'_> {
    fn sentinel(&self) -> Result<&'static Sentinel> {
        self.node.sentinel.as_ref().ok_or(Error::fixed("ERR This node is not a Sentinel"))
    }

    /// Runs a step whose effect must be on disk before the client is told.
    fn change_sentinel<R>(&self, step: impl FnOnce(&mut Engine) -> std::result::Result<R, Refusal>) -> Result<R> {
        let (result, saved) = self.sentinel()?.act_durably(step);
        let result = result?;
        saved.map(|()| result).map_err(|cause| Error::new(format_args!("Failed to save config file: {cause}")))
    }
}

fn take_hello(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args[1] != HELLO_CHANNEL.as_bytes() {
        return Err(Error::new("Only HELLO messages are accepted by Sentinel instances."));
    }
    context.sentinel()?.act(|engine| engine.handle_hello(args[2]));
    context.reply.count(1);
    Ok(())
}

fn role(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.array(2);
    context.reply.bulk("sentinel");
    context.sentinel()?.act(|engine| context.reply.bulks(engine.group_names()));
    Ok(())
}
