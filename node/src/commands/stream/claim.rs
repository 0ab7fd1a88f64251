//! Taking pending entries over from other consumers.

use slotwise_resp::Reply;
use slotwise_store::types::stream::{Delivery, Log, Pending, StreamId};

use super::consumer::{Names, Visit, as_consumer};
use super::id::{parse_id, parse_start, reply_id};
use super::{elapsed_ms, read_group, reply_each, reply_message};
use crate::client::Origin;
use crate::dispatch::{Args, Argument, Context, Error, Options, Result, quoted};

const DEFAULT_AUTOCLAIM_COUNT: usize = 100;
const MAX_AUTOCLAIM_COUNT: i64 = i64::MAX / 16;
/// `XAUTOCLAIM` gives up after looking at this many entries for each that it was asked for.
const LOOKS_PER_CLAIM: usize = 10;

#[derive(Default)]
struct Claim {
    min_idle_ms: i64,
    /// `None` is now.
    delivered_at_ms: Option<i64>,
    delivery_count: Option<u64>,
    is_forced: bool,
    wants_only_ids: bool,
    last_id: StreamId,
}

enum Attempt {
    Claimed,
    Passed,
    Deleted,
}

impl Claim {
    fn read_options(&mut self, mut options: Options<'_>, now_ms: i64) -> Result {
        while let Some(option) = options.next() {
            let has_value = !options.rest().is_empty();
            if option.is("force") {
                self.is_forced = true;
            } else if option.is("justid") {
                self.wants_only_ids = true;
            } else if option.is("idle") && has_value {
                let idle_ms = options.value()?.integer_or("Invalid IDLE option argument for XCLAIM")?;
                self.delivered_at_ms = Some(now_ms.saturating_sub(idle_ms));
            } else if option.is("time") && has_value {
                self.delivered_at_ms = Some(options.value()?.integer_or("Invalid TIME option argument for XCLAIM")?);
            } else if option.is("retrycount") && has_value {
                let count = options.value()?.integer_or("Invalid RETRYCOUNT option argument for XCLAIM")?;
                self.delivery_count = u64::try_from(count).ok();
            } else if option.is("lastid") && has_value {
                self.last_id = parse_id(options.value()?)?;
            } else {
                return Err(Error::new(format_args!("Unrecognized XCLAIM option '{}'", quoted(option))));
            }
        }
        Ok(())
    }

    fn attempt(&self, visit: &mut Visit<'_>, id: StreamId) -> Attempt {
        if visit.log.get(id).is_none() {
            visit.discard(id);
            return Attempt::Deleted;
        }
        let is_free = |pending: &Pending| {
            pending.owner().is_none() || elapsed_ms(pending.delivery.at_ms, visit.now_ms) >= self.min_idle_ms
        };
        let deliveries = match visit.group.pending().get(id) {
            Some(pending) if is_free(pending) => pending.delivery.count,
            None if self.is_forced => 1,
            _ => return Attempt::Passed,
        };
        let count = self.delivery_count.unwrap_or(deliveries.saturating_add(u64::from(!self.wants_only_ids)));
        let at_ms = self.delivered_at_ms.unwrap_or(visit.now_ms);
        visit.assign(id, Delivery { at_ms, count });
        visit.mark_active();
        Attempt::Claimed
    }

    fn reply(&self, reply: &mut Reply, log: &Log, claimed: &[StreamId]) {
        if self.wants_only_ids {
            reply_ids(reply, claimed);
        } else {
            reply_each(reply, claimed.iter().filter_map(|id| log.get(*id)), reply_message);
        }
    }
}

pub fn xclaim(context: &mut Context<'_>, args: Args<'_>) -> Result {
    read_group(&mut context.keys, args[1], args[2])?;
    let min_idle_ms = args[4].integer_or("Invalid min-idle-time argument for XCLAIM")?;
    let mut ids: Vec<StreamId> = args[5..].iter().map_while(|text| parse_id(text).ok()).collect();
    let (mut claim, now_ms) = (Claim { min_idle_ms, ..Claim::default() }, context.keys.now_ms);
    claim.read_options(Options::new(&args[5 + ids.len()..]), now_ms)?;
    // A primary's times stand even if its clock is ahead of ours.
    let latest_ms = if matches!(context.session.origin, Origin::Client) { now_ms } else { i64::MAX };
    claim.delivered_at_ms = claim.delivered_at_ms.filter(|at_ms| (0..=latest_ms).contains(at_ms));
    as_consumer(context, Names { key: args[1], group: args[2], consumer: args[3] }, |visit, reply| {
        visit.group.last_delivered_id = visit.group.last_delivered_id.max(claim.last_id);
        ids.retain(|id| matches!(claim.attempt(visit, *id), Attempt::Claimed));
        claim.reply(reply, visit.log, &ids);
    })
}

pub fn xautoclaim(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let min_idle_ms = args[4].integer_or("Invalid min-idle-time argument for XAUTOCLAIM")?;
    let (start, mut options) = (parse_start(args[5])?, Options::new(&args[6..]));
    let (mut claim, mut count) = (Claim { min_idle_ms, ..Claim::default() }, DEFAULT_AUTOCLAIM_COUNT);
    while let Some(option) = options.next() {
        if option.is("count") {
            let wanted = options.value()?.integer_in(1..=MAX_AUTOCLAIM_COUNT);
            count = wanted.map_err(|_| Error::new("COUNT must be > 0"))? as usize;
        } else if option.is("justid") {
            claim.wants_only_ids = true;
        } else {
            return Err(Error::SYNTAX);
        }
    }
    as_consumer(context, Names { key: args[1], group: args[2], consumer: args[3] }, |visit, reply| {
        sweep(visit, reply, &claim, start, count);
    })
}

/// Claims from `start` on, and replies with where to go on, what was claimed, and what was found deleted.
fn sweep(visit: &mut Visit<'_>, reply: &mut Reply, claim: &Claim, start: StreamId, count: usize) {
    let (mut claimed, mut deleted) = (Vec::<StreamId>::new(), Vec::<StreamId>::new());
    let mut cursor = first_pending(visit, start);
    for _ in 0..count.saturating_mul(LOOKS_PER_CLAIM) {
        let Some(id) = cursor.filter(|_| claimed.len() + deleted.len() < count) else { break };
        match claim.attempt(visit, id) {
            Attempt::Claimed => claimed.push(id),
            Attempt::Deleted => deleted.push(id),
            Attempt::Passed => {}
        }
        cursor = id.successor().and_then(|next| first_pending(visit, next));
    }
    reply.array(3);
    reply_id(reply, cursor.unwrap_or(StreamId::MIN));
    claim.reply(reply, visit.log, &claimed);
    reply_ids(reply, &deleted);
}

fn first_pending(visit: &Visit<'_>, start: StreamId) -> Option<StreamId> {
    visit.group.pending().range(start, StreamId::MAX).next().map(|(id, _)| id)
}

fn reply_ids(reply: &mut Reply, ids: &[StreamId]) {
    reply.array(ids.len());
    ids.iter().for_each(|id| reply_id(reply, *id));
}
