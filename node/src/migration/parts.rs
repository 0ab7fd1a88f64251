//! A big collection as a series of short commands, so that the target never stops for long.

use std::borrow::Cow;
use std::io;

use slotwise_resp::number::DoubleText;
use slotwise_store::Entry;
use slotwise_store::types::Hash;

use crate::dispatch::Args;

const ELEMENTS_PER_COMMAND: usize = 512;
const BYTES_PER_COMMAND: usize = 128 * 1024;

/// Passes on the commands that build the entry's value. `None` if its type has no such commands.
pub(super) fn in_parts(entry: &Entry, mut send: impl FnMut(Args<'_>) -> io::Result<()>) -> Option<io::Result<()>> {
    let key = entry.key();
    Some(if let Ok(list) = entry.as_list() {
        batches(b"RPUSH", key, list.iter().map(|element| [element.into()]), &mut send)
    } else if let Ok(set) = entry.as_set() {
        batches(b"SADD", key, set.iter().map(|member| [member.into()]), &mut send)
    } else if let Ok(set) = entry.as_sorted_set() {
        let pairs =
            set.iter().map(|(member, score)| [DoubleText::new(score).as_bytes().to_vec().into(), member.into()]);
        batches(b"ZADD", key, pairs, &mut send)
    } else {
        hash_in_parts(key, entry.as_hash().ok()?, &mut send)
    })
}

fn hash_in_parts(key: &[u8], hash: Hash<'_>, send: &mut impl FnMut(Args<'_>) -> io::Result<()>) -> io::Result<()> {
    let lasting = hash.fields().filter(|field| field.expiry_ms.is_none());
    batches(b"HSET", key, lasting.map(|field| [field.name.into(), field.value.into()]), send)?;
    hash.fields().filter_map(|field| Some((field, field.expiry_ms?.to_string()))).try_for_each(|(field, expiry_ms)| {
        send(&[b"HSETEX", key, b"PXAT", expiry_ms.as_bytes(), b"FIELDS", b"1", field.name, field.value])
    })
}

fn batches<'a, const WIDTH: usize>(
    command: &[u8],
    key: &[u8],
    elements: impl Iterator<Item = [Cow<'a, [u8]>; WIDTH]>,
    send: &mut impl FnMut(Args<'_>) -> io::Result<()>,
) -> io::Result<()> {
    let (mut elements, mut batch, mut bytes) = (elements.peekable(), Vec::new(), 0);
    while let Some(element) = elements.next() {
        bytes += element.iter().map(|argument| argument.len()).sum::<usize>();
        batch.push(element);
        if batch.len() == ELEMENTS_PER_COMMAND || bytes >= BYTES_PER_COMMAND || elements.peek().is_none() {
            send(&[command, key].into_iter().chain(batch.iter().flatten().map(Cow::as_ref)).collect::<Vec<_>>())?;
            batch.clear();
            bytes = 0;
        }
    }
    Ok(())
}
