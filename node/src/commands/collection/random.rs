//! Members picked at random.

use std::collections::HashSet;

use slotwise_resp::Reply;

use super::{Members, signed_count};
use crate::dispatch::{Args, Argument, Error, Result};

/// A collection this small may be packed, where each pick would walk it. Listing it once is quicker.
const LISTED_MEMBERS: usize = 512;

/// `[count [WITHVALUES]]`. A negative count allows repeats.
pub struct Draw {
    count: Option<i64>,
    with_values: bool,
}

impl Draw {
    /// `values_option` is the command's name for `WITHVALUES`, if it has that.
    pub fn parse(args: Args<'_>, values_option: Option<&str>) -> Result<Self> {
        if values_option.is_none() && args.len() > 1 {
            return Err(Error::SYNTAX);
        }
        let count = args.first().map(|count| signed_count(count)).transpose()?;
        let with_values = match args {
            [] | [_] => false,
            [_, option] if values_option.is_some_and(|name| option.is(name)) => true,
            _ => return Err(Error::SYNTAX),
        };
        if with_values && count.is_some_and(|count| count.abs() > i64::MAX / 2) {
            return Err(Error::new("value is out of range"));
        }
        Ok(Self { count, with_values })
    }

    pub fn reply<'a, M: Members<'a>>(self, reply: &mut Reply, members: M) {
        let any = || members.random().or_else(|| members.all().next());
        let Some(count) = self.count else { return reply.bulk_or_null(any().map(|member| member.0)) };
        let len = count.unsigned_abs() as usize;
        if count >= 0 {
            let picked = distinct(members, len);
            return M::write_all(reply, picked.len(), picked.into_iter(), self.with_values);
        }
        let Some(fallback) = any() else { return reply.array(0) };
        let listed: Vec<_> = if members.len() <= LISTED_MEMBERS { members.all().collect() } else { Vec::new() };
        let pick = |_| fastrand::choice(&listed).copied().or_else(|| members.random()).unwrap_or(fallback);
        M::write_all(reply, len, (0..len).map(pick), self.with_values);
    }
}

/// `count` different members, or all if there are no more.
pub fn distinct<'a, M: Members<'a>>(members: M, count: usize) -> Vec<(&'a [u8], M::Value)> {
    let len = members.len();
    if len > LISTED_MEMBERS && count < len / 3 {
        // Two picks in three are new, so this falls short only in a hash whose fields have mostly expired.
        let (mut seen, picks) = (HashSet::new(), (0..4 * count + 64).map_while(|_| members.random()));
        let picked: Vec<_> = picks.filter(|member| seen.insert(member.0.as_ptr())).take(count).collect();
        if picked.len() == count {
            return picked;
        }
    }
    let mut all: Vec<_> = members.all().collect();
    if count < all.len() {
        for index in 0..count {
            let chosen = fastrand::usize(index..all.len());
            all.swap(index, chosen);
        }
        all.truncate(count);
    }
    all
}
