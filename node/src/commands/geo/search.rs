//! Finding the members in an area, to reply with or to store.

use slotwise_config::Change;
use slotwise_resp::Reply;
use slotwise_store::Value;
use slotwise_store::types::SortedSet;

use super::point::Point;
use super::query::{Form, Order, Output, Query};
use super::text::{reply_distance, reply_point};
use crate::commands::sorted_set::read;
use crate::dispatch::{Args, Context, Result};

struct Found<'a> {
    member: &'a [u8],
    score: f64,
    /// In the query's unit.
    distance: f64,
}

pub fn run(context: &mut Context<'_>, args: Args<'_>, form: Form) -> Result {
    let packing = context.packings().sorted_set;
    let set = read(&mut context.keys, args[form.source_index()])?;
    let query = Query::parse(form, args, set)?;
    let found = find(set, &query);
    let Some(destination) = query.output.destination else {
        reply_all(context.reply, &found, &query.output);
        return Ok(());
    };
    let stores_distances = query.output.stores_distances;
    let pairs = found.iter().map(|found| (found.member, if stores_distances { found.distance } else { found.score }));
    let (value, size) = Value::sorted_set(pairs, packing);
    if size > 0 {
        context.keys.put(destination, value, None);
        let event = if form == Form::SearchStore { "geosearchstore" } else { "georadiusstore" };
        context.changed(destination, Change::SortedSet, event);
        context.count_changes(size - 1);
    } else if context.keys.remove(destination).is_some() {
        context.changed(destination, Change::Generic, "del");
    }
    context.reply.count(size);
    Ok(())
}

fn find<'a>(set: SortedSet<'a>, query: &Query<'_>) -> Vec<Found<'a>> {
    let Some(area) = &query.area else { return Vec::new() };
    let count = query.output.count.unwrap_or(usize::MAX);
    let candidates = area.score_ranges().into_iter().flat_map(|scores| set.range(set.ranks_by_score(scores)));
    let inside = candidates.filter_map(|(member, score)| {
        let meters = area.meters_if_inside(Point::from_score(score))?;
        Some(Found { member, score, distance: meters / query.unit_meters })
    });
    let mut found: Vec<Found<'a>> = inside.take(if query.output.takes_any { count } else { usize::MAX }).collect();
    match query.output.order {
        Some(Order::NearestFirst) => found.sort_by(|a, b| a.distance.total_cmp(&b.distance)),
        Some(Order::FarthestFirst) => found.sort_by(|a, b| b.distance.total_cmp(&a.distance)),
        None => {}
    }
    found.truncate(count);
    found
}

fn reply_all(reply: &mut Reply, all: &[Found<'_>], output: &Output<'_>) {
    reply.array(all.len());
    for found in all {
        if output.details() > 0 {
            reply.array(1 + output.details());
        }
        reply.bulk(found.member);
        if output.with_distance {
            reply_distance(reply, found.distance);
        }
        if output.with_hash {
            reply.integer(found.score as i64);
        }
        if output.with_coordinates {
            reply_point(reply, Point::from_score(found.score));
        }
    }
}
