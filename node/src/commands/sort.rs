//! `SORT` and `SORT_RO`.

use std::cmp::Ordering;
use std::ops::Range;

use slotwise_resp::number::parse_double;
use slotwise_resp::{Reply, key_slot};
use slotwise_store::{Entry, Keys, Kind, Value};

use crate::commands::collection::{self, EFFECT_ELEMENTS};
use crate::dispatch::{
    Args, Argument, Caller, Category, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, KeyStart,
    Options, Result,
};

/// A short request can repeat a big value any number of times, so a stored result is bounded as a reply is.
const MAX_STORED_BYTES: usize = Reply::DEFAULT_LIMIT_BYTES;

const NOT_A_WEIGHT: Error = Error::fixed("ERR One or more scores can't be converted into double");

const SOURCE: KeySpec = KeySpec::first(KeyAccess::READ);
const PATTERNS: KeySpec = KeySpec { start: KeyStart::Unknown, ..SOURCE };
const DESTINATION: KeySpec = KeySpec { access: KeyAccess::OVERWRITE, ..PATTERNS };

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::LIST.union(Category::SET).union(Category::SORTEDSET).union(Category::DANGEROUS),
    commands: &[
        Command::new("sort", -2, Flags::GROW, |context, args| sort(context, args, true))
            .also(Flags::ALL_SLOTS)
            .keys(&[SOURCE, PATTERNS, DESTINATION])
            .key_finder(find_keys)
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA] [STORE destination]",
                "Sorts the elements of a list, set or sorted set, by themselves or by other keys.",
            ),
        Command::new("sort_ro", -2, Flags::READONLY, |context, args| sort(context, args, false))
            .also(Flags::ALL_SLOTS)
            .keys(&[SOURCE, PATTERNS])
            .doc(
                "key [BY pattern] [LIMIT offset count] [GET pattern ...] [ASC|DESC] [ALPHA]",
                "As SORT, without STORE.",
            ),
    ],
};

fn find_keys(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    let (mut index, mut destination) = (2, None);
    while index + 1 < args.len() {
        index += match args[index] {
            option if option.is("limit") => 3,
            option if option.is("store") => {
                destination = Some(index + 1);
                2
            }
            option if option.is("by") || option.is("get") => 2,
            _ => 1,
        };
    }
    found(1, KeyAccess::READ);
    destination.into_iter().for_each(|index| found(index, KeyAccess::OVERWRITE));
}

/// What to read for each element.
#[derive(Clone, Copy)]
enum Pattern<'a> {
    Element,
    Nothing,
    /// The string, or the field of the hash, whose key has the element between `prefix` and `suffix`.
    Key {
        prefix: &'a [u8],
        suffix: &'a [u8],
        field: Option<&'a [u8]>,
    },
}

impl<'a> Pattern<'a> {
    fn parse(text: &'a [u8]) -> Self {
        let Some(star) = text.iter().position(|byte| *byte == b'*') else {
            return if text == b"#" { Self::Element } else { Self::Nothing };
        };
        let (prefix, rest) = (&text[..star], &text[star + 1..]);
        match rest.windows(2).position(|pair| pair == b"->").filter(|arrow| arrow + 2 < rest.len()) {
            Some(arrow) => Self::Key { prefix, suffix: &rest[..arrow], field: Some(&rest[arrow + 2..]) },
            None => Self::Key { prefix, suffix: rest, field: None },
        }
    }

    fn read<'k>(self, keys: &'k Keys<'_>, element: &'k [u8]) -> Option<&'k [u8]> {
        let Self::Key { prefix, suffix, field } = self else { return matches!(self, Self::Element).then_some(element) };
        let entry = keys.peek(&[prefix, element, suffix].concat())?;
        match field {
            Some(field) => entry.as_hash().ok()?.hiding_before(keys.field_horizon_ms()).get(field),
            None => entry.as_string().ok(),
        }
    }
}

struct Request<'a> {
    /// `None` leaves the elements in their own order.
    by: Option<Pattern<'a>>,
    columns: Vec<Pattern<'a>>,
    offset: i64,
    count: i64,
    is_descending: bool,
    is_alphabetic: bool,
    destination: Option<&'a [u8]>,
}

impl<'a> Request<'a> {
    fn parse(context: &Context<'_>, args: Args<'a>, may_store: bool) -> Result<Self> {
        let mut request = Self {
            by: Some(Pattern::Element),
            columns: Vec::new(),
            offset: 0,
            count: -1,
            is_descending: false,
            is_alphabetic: false,
            destination: None,
        };
        let mut options = Options::new(&args[2..]);
        while let Some(option) = options.next() {
            match option {
                _ if option.is("asc") || option.is("desc") => request.is_descending = option.is("desc"),
                _ if option.is("alpha") => request.is_alphabetic = true,
                _ if option.is("limit") && options.rest().len() >= 2 => {
                    (request.offset, request.count) = (options.value()?.integer()?, options.value()?.integer()?);
                }
                _ if option.is("store") && may_store => request.destination = Some(options.value()?),
                _ if option.is("by") => match options.value()? {
                    text if text.contains(&b'*') => {
                        request.by = request.by.and(Some(checked_pattern(context, args, "BY", text)?))
                    }
                    _ => request.by = None,
                },
                _ if option.is("get") => request.columns.push(checked_pattern(context, args, "GET", options.value()?)?),
                _ => return Err(Error::SYNTAX),
            }
        }
        if request.columns.is_empty() {
            request.columns.push(Pattern::Element);
        }
        Ok(request)
    }

    fn reads_other_keys(&self) -> bool {
        self.by.iter().chain(&self.columns).any(|pattern| matches!(pattern, Pattern::Key { .. }))
    }

    fn window(&self, len: usize) -> Range<usize> {
        let start = (self.offset.max(0) as usize).min(len);
        start..start + usize::try_from(self.count).unwrap_or(len).min(len - start)
    }

    /// The elements that `LIMIT` selects, in order.
    fn select<'k>(&self, keys: &'k Keys<'_>, source: &'k Entry) -> Result<Vec<&'k [u8]>> {
        let Some(by) = self.by else { return self.select_unsorted(source) };
        let weigh = |element| {
            let text = by.read(keys, element);
            let number = text.filter(|_| !self.is_alphabetic).map_or(Some(0.0), parse_double).ok_or(NOT_A_WEIGHT)?;
            Ok((number, if self.is_alphabetic { text } else { Some(element) }, element))
        };
        let mut rows = elements(source, 0..usize::MAX)?.into_iter().map(weigh).collect::<Result<Vec<_>>>()?;
        rows.sort_by(|a, b| {
            let order = (a.0, a.1).partial_cmp(&(b.0, b.1)).unwrap_or(Ordering::Equal);
            if self.is_descending { order.reverse() } else { order }
        });
        Ok(rows[self.window(rows.len())].iter().map(|row| row.2).collect())
    }

    fn select_unsorted<'k>(&self, source: &'k Entry) -> Result<Vec<&'k [u8]>> {
        let len = source.as_list().map(|list| list.len()).or_else(|_| source.as_sorted_set().map(|set| set.len()));
        match len.map(|len| (len, self.window(len))) {
            Ok((len, window)) if self.is_descending => {
                Ok(elements(source, len - window.end..len - window.start)?.into_iter().rev().collect())
            }
            Ok((_, window)) => elements(source, window),
            Err(_) => elements(source, self.window(source.as_set()?.len())),
        }
    }
}

fn sort(context: &mut Context<'_>, args: Args<'_>, may_store: bool) -> Result {
    let (mut request, packing) = (Request::parse(context, args, may_store)?, context.packings().list);
    let is_set = context.keys.read(args[1]).is_some_and(|source| source.kind() == Kind::Set);
    // A set's own order differs from node to node, so nothing may be built on it.
    if is_set && request.by.is_none() && (request.destination.is_some() || context.caller == Caller::Script) {
        (request.by, request.is_alphabetic) = (Some(Pattern::Element), true);
    }
    let keys = &context.keys;
    let selected = keys.peek(args[1]).map_or(Ok(Vec::new()), |source| request.select(keys, source))?;
    let len = selected.len().saturating_mul(request.columns.len());
    let mut cells = selected.iter().flat_map(|element| request.columns.iter().map(|column| column.read(keys, element)));
    let Some(destination) = request.destination else {
        context.reply.array(len);
        while let Some(cell) = cells.next().filter(|_| !context.reply.has_overflowed()) {
            context.reply.bulk_or_null(cell);
        }
        return Ok(());
    };
    let mut room = MAX_STORED_BYTES;
    if !cells.clone().all(|cell| room.checked_sub(cell.map_or(0, <[u8]>::len) + 2).map(|rest| room = rest).is_some()) {
        return Err(Error::new("the result of SORT is too large to store"));
    }
    let result = Value::list(cells.map(Option::unwrap_or_default), packing);
    let logged = request.reads_other_keys().then(|| Entry::new(b"", result.clone(), None));
    // Storing may find the destination expired, and that removal has to be logged before the result.
    collection::store(context, destination, result, len, Change::List, "sortstore");
    logged.map_or(Ok(()), |result| replicate_result(context, destination, &result))
}

/// A replica may still see keys that have expired here, and may order equal weights differently.
fn replicate_result(context: &mut Context<'_>, key: &[u8], result: &Entry) -> Result {
    let list = result.as_list()?;
    context.replicate(&[b"UNLINK", key]);
    for start in (0..list.len()).step_by(EFFECT_ELEMENTS) {
        let elements = list.range(start..start + EFFECT_ELEMENTS);
        context.replicate(&[&b"RPUSH"[..], key].into_iter().chain(elements).collect::<Vec<_>>());
    }
    Ok(())
}

fn elements(source: &Entry, indices: Range<usize>) -> Result<Vec<&[u8]>> {
    Ok(match source.kind() {
        Kind::List => source.as_list()?.range(indices).collect(),
        Kind::SortedSet => source.as_sorted_set()?.range(indices).map(|(member, _)| member).collect(),
        _ => source.as_set()?.iter().take(indices.end).skip(indices.start).collect(),
    })
}

/// A pattern can name any key, so the client must be allowed all of them, and in a cluster it must fix their slot.
fn checked_pattern<'a>(context: &Context<'_>, args: Args<'_>, option: &str, text: &'a [u8]) -> Result<Pattern<'a>> {
    let denied = |reason| Err(Error::new(format_args!("{option} option of SORT denied {reason}.")));
    if context.is_bound_to_slots() && text != b"#" && pattern_slot(text) != Some(key_slot(args[1])) {
        return denied("in Cluster mode when keys formed by the pattern may be in different slots");
    }
    if !crate::access::may_read_all_keys(context) {
        return denied("due to insufficient ACL permissions");
    }
    Ok(Pattern::parse(text))
}

/// The slot of every key that the pattern can form, if they share one.
fn pattern_slot(text: &[u8]) -> Option<u16> {
    let Some(star) = text.iter().position(|byte| *byte == b'*') else { return Some(key_slot(text)) };
    let tag = &text[text[..star].iter().position(|byte| *byte == b'{')? + 1..star];
    tag.iter().position(|byte| *byte == b'}').filter(|length| *length > 0).map(|_| key_slot(text))
}
