//! Whether the data of the shards that leave fits into those that stay.
//!
//! Keys are taken to be spread evenly over the leaving slots. The check runs before every round of migrations, so it
//! also stops a scale-in under which the data grows.

use super::Work;
use super::survey::{Node, Survey};
use crate::terminal::counted;

/// `takers` are the leaders that stay, each with the number of slots that it is to receive.
pub fn check(survey: &Survey, takers: &[(Node, usize)]) -> Option<Work> {
    let leaving =
        || survey.nodes.iter().filter(|it| it.place.shard >= survey.goal.shards && !it.report.slots.is_empty());
    let slots: u64 = leaving().map(|node| node.report.slots.len() as u64).sum();
    let bytes_per_slot = leaving().map(|node| node.report.memory.data_bytes).sum::<u64>().checked_div(slots)?;
    takers.iter().find_map(|(taker, lacking)| {
        let (memory, incoming) = (taker.report.memory, bytes_per_slot * slots.min(*lacking as u64));
        let limit = memory.limit_bytes.filter(|&limit| incoming > 0 && memory.used_bytes + incoming > limit)?;
        // It names nothing that changes with every write, or so would the status.
        let reason = format!(
            "The data does not fit in {}: node {} would pass its maxmemory of {} MiB. Give the nodes more \
             memory, delete keys, or keep more shards",
            counted(survey.goal.shards.into(), "shard"),
            taker.place,
            limit >> 20
        );
        Work::blocked("DataDoesNotFit", reason)
    })
}
