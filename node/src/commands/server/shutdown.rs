//! `SHUTDOWN`.

use crate::client::Suspension;
use crate::dispatch::{Args, Category, Command, Context, Error, Family, Flags, Result, quoted};
use crate::process::ShutdownOptions;

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[Command::new(
        "shutdown",
        -1,
        Flags::OPERATE.union(Flags::NO_MULTI).union(Flags::ALLOW_BUSY),
        shut_down,
    )
    .doc("[NOSAVE | SAVE] [NOW] [FORCE] [SAFE] [FAILOVER] | ABORT", "Lets the replicas catch up, saves and exits.")],
};

fn shut_down(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, mut options, mut is_cautious) = (context.node, ShutdownOptions::default(), false);
    for option in &args[1..] {
        match quoted(option).to_lowercase().as_str() {
            "abort" if args.len() == 2 => {
                return node
                    .shutdown
                    .abort()
                    .then(|| context.reply.ok())
                    .ok_or(Error::fixed("ERR No shutdown in progress."));
            }
            "save" if options.save != Some(false) => options.save = Some(true),
            "nosave" if options.save != Some(true) => options.save = Some(false),
            "now" => options.now = true,
            "force" => options.force = true,
            "failover" => options.failover = true,
            "safe" => is_cautious = true,
            _ => return Err(Error::SYNTAX),
        }
    }
    if context.is_locked_out && options.save != Some(false) {
        return Err(node.busy.error());
    }
    if is_cautious && node.serves_slots() && !options.force {
        return Err(Error::new("Errors trying to SHUTDOWN: this primary serves slots, so SAFE refuses."));
    }
    node.shutdown.begin(node, options);
    context.session.handle.start_blocking();
    context.session.next = Some(Suspension::until(None, move |reply, _| {
        (!node.shutdown.is_in_progress()).then(|| reply.error("ERR Errors trying to SHUTDOWN. Check logs.")).is_some()
    }));
    Ok(())
}
