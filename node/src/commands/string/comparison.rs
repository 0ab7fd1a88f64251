//! Conditions on what a string is now, and the commands that are about nothing else.

use xxhash_rust::xxh3::xxh3_64;

use super::{delete, string_of};
use crate::dispatch::{Args, Argument, Context, Error, KeyAccess, Result};

const DIGEST_DIGITS: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub struct Comparison {
    is_by_digest: bool,
    wants_equal: bool,
}

impl Comparison {
    pub fn from_keyword(word: &[u8]) -> Option<Self> {
        let keywords = [("ifeq", false, true), ("ifne", false, false), ("ifdeq", true, true), ("ifdne", true, false)];
        let (_, is_by_digest, wants_equal) = keywords.into_iter().find(|(keyword, ..)| word.is(keyword))?;
        Some(Self { is_by_digest, wants_equal })
    }

    /// A missing key equals nothing.
    pub fn holds(self, string: Option<&[u8]>, operand: &[u8]) -> Result<bool> {
        let is_equal = match string {
            None => false,
            Some(string) if !self.is_by_digest => string == operand,
            Some(string) if operand.len() == DIGEST_DIGITS => operand.is(&digest_of(string)),
            Some(_) => return Err(Error::new("must be exactly 16 hexadecimal characters")),
        };
        Ok(is_equal == self.wants_equal)
    }
}

fn digest_of(string: &[u8]) -> String {
    format!("{:0DIGEST_DIGITS$x}", xxh3_64(string))
}

pub fn digest(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.bulk_or_null(string_of(context.keys.read(args[1]))?.map(digest_of));
    Ok(())
}

pub fn find_key(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    found(1, if args.len() > 2 { KeyAccess::TRIM } else { KeyAccess::REMOVE });
}

pub fn delete_if(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let key = args[1];
    let is_met = match args[2..] {
        [] => context.keys.contains(key),
        [_, _] if !context.keys.contains(key) => false,
        [keyword, operand] => {
            let string = string_of(context.keys.peek(key));
            let string = string.map_err(|_| Error::new("Key should be of string type if conditions are specified"))?;
            let unknown = Error::fixed("ERR Invalid condition. Use IFEQ, IFNE, IFDEQ, or IFDNE");
            Comparison::from_keyword(keyword).ok_or(unknown)?.holds(string, operand)?
        }
        _ => return Err(Error::arity("delex")),
    };
    if is_met {
        delete(context, key);
    }
    context.reply.flag(is_met);
    Ok(())
}
