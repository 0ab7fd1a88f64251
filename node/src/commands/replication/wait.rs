//! `WAIT` and `WAITAOF`.

use std::sync::Arc;
use std::time::{Duration, Instant};

use slotwise_resp::Reply;

use crate::client::Suspension;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};
use crate::holds::Milestone;
use crate::interest::blocking::ROLE_CHANGED;

const WAIT_TIPS: &[&str] = &["request_policy:all_shards", "response_policy:agg_min"];

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("wait", 3, Flags::BLOCKING, wait)
            .category(Category::CONNECTION)
            .tips(WAIT_TIPS)
            .doc("replicas ms", "Waits until so many replicas have this connection's writes."),
        Command::new("waitaof", 4, Flags::BLOCKING, wait_for_disks).category(Category::CONNECTION).tips(WAIT_TIPS).doc(
            "local replicas ms",
            "Waits until this node and so many replicas have this connection's writes on disk.",
        ),
    ],
};

fn wait(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, offset) = (context.node, context.offset_to_confirm());
    refuse_on_replica(context, "WAIT")?;
    let (replicas, timeout) = (args[1].integer()?.max(0) as usize, args[2].timeout_ms()?);
    let milestone = Milestone { offset, replicas, ..Milestone::default() };
    wait_for(context, milestone, timeout, move |reply| reply.count(node.replication.count_reached(offset)));
    Ok(())
}

fn wait_for_disks(context: &mut Context<'_>, args: Args<'_>) -> Result {
    const IS_OFF: Error = Error::fixed("ERR WAITAOF cannot be used when numlocal is set but appendonly is disabled.");
    let (node, offset, end) = (context.node, context.offset_to_confirm(), context.node.aof.journal.end());
    let (is_local, synced_replicas) = (args[1].integer_in(0..=1)? == 1, args[2].integer_in(0..=i64::MAX)? as usize);
    let timeout = args[3].timeout_ms()?;
    refuse_on_replica(context, "WAITAOF")?;
    if is_local && !node.aof.is_on() {
        return Err(IS_OFF);
    }
    let milestone = Milestone { synced: is_local.then_some(end), offset, synced_replicas, ..Milestone::default() };
    wait_for(context, milestone, timeout, move |reply| {
        if is_local && !node.aof.is_on() {
            return reply.error(IS_OFF.as_str());
        }
        reply.array(2);
        reply.flag(node.aof.has_synced(end));
        reply.count(node.replication.count_synced(offset));
    });
    Ok(())
}

impl Context<'_> {
    /// A proxy waits on another link than the one that carried its client's writes.
    fn offset_to_confirm(&self) -> u64 {
        if self.session.is_proxied { self.node.log.offset() } else { self.session.write_offset }
    }
}

fn refuse_on_replica(context: &Context<'_>, command: &str) -> Result {
    if !context.node.replication.is_replica() {
        return Ok(());
    }
    Err(Error::new(format_args!(
        "{command} cannot be used with replica instances. Please also note that if a replica is configured to be \
         writable (which is not the default) writes to replicas are just local and are not propagated."
    )))
}

/// Answers when the milestone is reached, or no longer can be, or time is up.
fn wait_for(
    context: &mut Context<'_>,
    milestone: Milestone,
    timeout: Option<Duration>,
    answer: impl Fn(&mut Reply) + Send + 'static,
) {
    let (node, client, may_block) = (context.node, Arc::clone(&context.session.handle), context.may_block());
    let poll = move |reply: &mut Reply, is_late: bool| {
        if node.replication.is_replica_for_good() {
            reply.error(ROLE_CHANGED.as_str());
            return true;
        }
        let is_hopeless = milestone.synced.is_some() && !node.aof.is_on();
        let is_over = is_late || is_hopeless || !node.must_wait_for(milestone, &client);
        if is_over {
            answer(reply);
        }
        is_over
    };
    if !poll(context.reply, !may_block) {
        node.request_acknowledgements();
        context.session.handle.start_blocking();
        let deadline = timeout.and_then(|timeout| Instant::now().checked_add(timeout));
        context.session.next = Some(Suspension::until(deadline, poll));
    }
}
