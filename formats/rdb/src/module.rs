//! What modules store. It describes its own layout, so it can be named and stepped over without the module.

use std::io::BufRead;

use crate::error::Error;
use crate::input::Input;

const NAME_LETTERS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789-_";
const NAME_LENGTH: u32 = 9;

/// What comes before each item.
mod tag {
    pub const END: u64 = 0;
    pub const SIGNED: u64 = 1;
    pub const UNSIGNED: u64 = 2;
    pub const FLOAT: u64 = 3;
    pub const DOUBLE: u64 = 4;
    pub const STRING: u64 = 5;
}

/// Reads a type's id: nine letters of six bits, and ten bits of version.
pub(crate) fn read_name<R: BufRead>(input: &mut Input<R>) -> Result<String, Error> {
    let id = input.length()?;
    Ok((1..=NAME_LENGTH).map(|place| char::from(NAME_LETTERS[(id >> (64 - 6 * place)) as usize & 63])).collect())
}

pub(crate) fn skip_items<R: BufRead>(input: &mut Input<R>, buffer: &mut Vec<u8>) -> Result<(), Error> {
    loop {
        let start = input.offset();
        match input.length()? {
            tag::END => return Ok(()),
            tag::SIGNED | tag::UNSIGNED => _ = input.length()?,
            tag::FLOAT => _ = input.array::<4>()?,
            tag::DOUBLE => _ = input.array::<8>()?,
            tag::STRING => input.string(buffer)?,
            _ => return Err(Error::malformed(start, "a module's record has an item of an unknown kind")),
        }
    }
}
