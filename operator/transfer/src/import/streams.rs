//! `XADD` and `XTRIM` as a primary passes them on, in forms that a server takes only from its primary.

use slotwise_rdb::content_id;

use super::translate::{Args, is};

/// The same as commands for a client, each with the key as its first argument. `None` if the options make no sense.
pub fn for_a_client(args: Args<'_>, mut send: impl FnMut(Args<'_>)) -> Option<()> {
    let (&[name, key], mut rest) = args.split_first_chunk()?;
    let mut trimming = Vec::new();
    let mut sender = None;
    loop {
        rest = match rest {
            // The trim has been made exact, so the limit has done its work.
            [option, _, rest @ ..] if is(option, "LIMIT") => rest,
            [option, rest @ ..] if is(option, "NOMKSTREAM") || is(option, "KEEPREF") => rest,
            [option, rest @ ..] if is(option, "DELREF") || is(option, "ACKED") => {
                trimming.push(*option);
                rest
            }
            [option, b"=" | b"~", threshold, rest @ ..] | [option, threshold, rest @ ..]
                if is(option, "MAXLEN") || is(option, "MINID") =>
            {
                trimming.splice(..0, [*option, threshold]);
                rest
            }
            [option, producer, message, rest @ ..] if is(option, "IDMP") => {
                sender = Some((*producer, Some(*message)));
                rest
            }
            [option, producer, rest @ ..] if is(option, "IDMPAUTO") => {
                sender = Some((*producer, None));
                rest
            }
            _ => break,
        };
    }
    match (rest, sender) {
        ([], None) => send(&[&[name, key], &trimming[..]].concat()),
        ([], Some(_)) => return None,
        (_, None) => send(&[&[name, key], &trimming[..], rest].concat()),
        // A message that the source has recognised.
        ([b"*", ..], Some(_)) => {}
        ([id, fields @ ..], Some((producer, message))) => {
            let of_contents = content_id(fields.as_chunks().0.iter().map(|&[field, value]| (field, value)));
            send(&[&[name, key], rest].concat());
            send(&[b"XIDMPRECORD", key, producer, message.unwrap_or(&of_contents), id]);
            if trimming.len() > 1 {
                send(&[&[b"XTRIM", key], &trimming[..]].concat());
            }
        }
    }
    Some(())
}
