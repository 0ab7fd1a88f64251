//! Commands on sorted sets whose scores stand for places.

mod area;
mod grid;
mod point;
mod query;
mod search;
mod text;

use slotwise_config::Change;
use slotwise_store::types::SortedSet;
use slotwise_store::{Kind, Value};

use self::point::Point;
use self::query::{Form, find_radius_keys};
use super::sorted_set::read;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result};

const SOURCE: KeySpec = KeySpec::first(KeyAccess::READ);
const DESTINATION: KeyAccess = KeyAccess::OVERWRITE.union(KeyAccess::VARIABLE_FLAGS);

/// The syntax of a search, around the options that all of them have.
macro_rules! syntax {
    (radius $center:literal, $end:literal) => {
        concat!(
            "key ",
            $center,
            " radius <M | KM | FT | MI> [WITHCOORD] [WITHDIST] [WITHHASH] [COUNT count [ANY]] [ASC | DESC]",
            $end
        )
    };
    (search $keys:literal, $end:literal) => {
        concat!(
            $keys,
            " [FROMMEMBER member | FROMLONLAT longitude latitude] <BYRADIUS radius <M | KM | FT | MI> | ",
            "BYBOX width height <M | KM | FT | MI> | BYPOLYGON count longitude latitude [longitude latitude ...]> ",
            "[ASC | DESC] [COUNT count [ANY]] ",
            $end
        )
    };
}

pub static FAMILY: Family = Family {
    group: "geo",
    category: Category::GEO,
    commands: &[
        Command::new("geoadd", -5, Flags::GROW, geoadd).keys(&[KeySpec::first(KeyAccess::EDIT)]).doc(
            "key [NX | XX] [CH] longitude latitude member [longitude latitude member ...]",
            "Puts members at places, or moves them there.",
        ),
        Command::new("geopos", -2, Flags::READONLY, geopos)
            .keys(&[SOURCE])
            .doc("key [member ...]", "Says where members are."),
        Command::new("geohash", -2, Flags::READONLY, geohash)
            .keys(&[SOURCE])
            .doc("key [member ...]", "Says where members are, as standard geohashes."),
        Command::new("geodist", -4, Flags::READONLY, geodist)
            .keys(&[SOURCE])
            .doc("key member1 member2 [M | KM | FT | MI]", "Says how far apart two members are."),
        Command::new("geosearch", -7, Flags::READONLY, geosearch).keys(&[SOURCE]).doc(
            syntax!(search "key", "[WITHCOORD] [WITHDIST] [WITHHASH]"),
            "Lists the members in a circle, a box or a polygon.",
        ),
        Command::new("geosearchstore", -8, Flags::GROW, geosearchstore)
            .keys(&[KeySpec::first(KeyAccess::OVERWRITE), KeySpec::at(2, KeyAccess::READ)])
            .doc(
                syntax!(search "destination source", "[STOREDIST]"),
                "Copies the members in a circle, a box or a polygon to another key.",
            ),
        Command::new("georadius", -6, Flags::GROW, georadius::<false, true>)
            .keys(&[SOURCE, KeySpec::after("STORE", 6, DESTINATION), KeySpec::after("STOREDIST", 6, DESTINATION)])
            .key_finder(radius_keys::<6>)
            .doc(
                syntax!(radius "longitude latitude", " [STORE key | STOREDIST key]"),
                "Lists or stores the members near a place.",
            ),
        Command::new("georadius_ro", -6, Flags::READONLY, georadius::<false, false>)
            .keys(&[SOURCE])
            .doc(syntax!(radius "longitude latitude", ""), "Lists the members near a place."),
        Command::new("georadiusbymember", -5, Flags::GROW, georadius::<true, true>)
            .keys(&[SOURCE, KeySpec::after("STORE", 5, DESTINATION), KeySpec::after("STOREDIST", 5, DESTINATION)])
            .key_finder(radius_keys::<5>)
            .doc(
                syntax!(radius "member", " [STORE key | STOREDIST key]"),
                "Lists or stores the members near a member.",
            ),
        Command::new("georadiusbymember_ro", -5, Flags::READONLY, georadius::<true, false>)
            .keys(&[SOURCE])
            .doc(syntax!(radius "member", ""), "Lists the members near a member."),
    ],
};

fn geoadd(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    let flag_count = args[2..].iter().take_while(|word| word.is("nx") || word.is("xx") || word.is("ch")).count();
    let (flags, places) = args[2..].split_at(flag_count);
    let [only_new, only_old, counts_moves] = ["nx", "xx", "ch"].map(|flag| flags.iter().any(|word| word.is(flag)));
    let (places, leftover) = places.as_chunks::<3>();
    if places.is_empty() || !leftover.is_empty() || (only_new && only_old) {
        return Err(Error::SYNTAX);
    }
    let mut pairs: Vec<(&[u8], f64)> = Vec::with_capacity(places.len());
    for &[longitude, latitude, member] in places {
        pairs.push((member, text::parse_point(longitude, latitude)?.score()));
    }

    let packing = context.packings().sorted_set;
    let (mut added, mut moved) = (0_usize, 0_usize);
    if !only_old || context.keys.contains(key) {
        let mut set = context.keys.write_or(key, || Value::empty(Kind::SortedSet)).as_sorted_set_mut()?;
        for (member, score) in pairs {
            match set.view().score(member) {
                None if !only_old => added += 1,
                Some(old) if !only_new && old != score => moved += 1,
                _ => continue,
            }
            set.insert(member, score, packing);
        }
    }
    if added + moved > 0 {
        context.changed(key, Change::SortedSet, "zadd");
        context.count_changes(added + moved - 1);
    }
    context.reply.count(if counts_moves { added + moved } else { added });
    Ok(())
}

fn geopos(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let set = read(&mut context.keys, args[1])?;
    context.reply.array(args.len() - 2);
    for member in &args[2..] {
        match position(set, member) {
            Some(point) => text::reply_point(context.reply, point),
            None => context.reply.null_array(),
        }
    }
    Ok(())
}

fn geohash(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let set = read(&mut context.keys, args[1])?;
    context.reply.array(args.len() - 2);
    for member in &args[2..] {
        context.reply.bulk_or_null(position(set, member).map(Point::geohash));
    }
    Ok(())
}

fn geodist(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let unit_meters = match &args[4..] {
        [] => 1.0,
        [unit] => text::parse_unit(unit)?,
        _ => return Err(Error::SYNTAX),
    };
    let set = read(&mut context.keys, args[1])?;
    match position(set, args[2]).zip(position(set, args[3])) {
        Some((from, to)) => text::reply_distance(context.reply, from.meters_to(to) / unit_meters),
        None => context.reply.null(),
    }
    Ok(())
}

fn geosearch(context: &mut Context<'_>, args: Args<'_>) -> Result {
    search::run(context, args, Form::Search)
}

fn geosearchstore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    search::run(context, args, Form::SearchStore)
}

fn georadius<const IS_BY_MEMBER: bool, const MAY_STORE: bool>(context: &mut Context<'_>, args: Args<'_>) -> Result {
    search::run(context, args, Form::Radius { is_by_member: IS_BY_MEMBER, may_store: MAY_STORE })
}

fn radius_keys<const FIRST_OPTION: usize>(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    find_radius_keys(args, FIRST_OPTION, found);
}

fn position(set: SortedSet<'_>, member: &[u8]) -> Option<Point> {
    set.score(member).map(Point::from_score)
}
