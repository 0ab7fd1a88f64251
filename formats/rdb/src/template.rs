//! Hashes that share the names of their fields, since version 15.
//!
//! A file defines each template once, and its hashes give the template's id. A payload carries the names itself.

use std::collections::HashMap;
use std::io::BufRead;

use crate::Strings;
use crate::error::{Error, Flaw};
use crate::input::Input;
use crate::packed::Elements;
use crate::packed::listpack::Listpack;

const NAMES_PACKED: u64 = 0;
const NAMES_PLAIN: u64 = 1;
const UNDEFINED: Flaw = "a hash refers to a template that has not been defined";

#[derive(Default)]
pub(crate) struct Templates(HashMap<u64, Strings>);

impl Templates {
    pub(crate) fn define<R: BufRead>(&mut self, input: &mut Input<R>) -> Result<(), Error> {
        let start = input.offset();
        let id = input.length()?;
        match self.0.insert(id, read_plain_names(input)?) {
            None => Ok(()),
            Some(_) => Err(Error::malformed(start, "a hash template is defined twice")),
        }
    }

    /// A hash whose values are one listpack, which starts with the template's id.
    pub(crate) fn read_packed<R: BufRead>(
        &self,
        input: &mut Input<R>,
        is_by_id: bool,
        buffer: &mut Vec<u8>,
        pairs: &mut Strings,
    ) -> Result<(), Error> {
        let own_names = if is_by_id { None } else { Some(read_own_names(input, buffer)?) };
        input.packed(buffer, |bytes| {
            let mut values = Listpack::open(bytes)?;
            let id = values.integer()? as u64;
            for name in own_names.as_ref().or(self.0.get(&id)).ok_or(UNDEFINED)?.iter() {
                pairs.push(name);
                values.required()?.push_to(pairs);
            }
            values.next_element()?.map_or(Ok(()), |_| Err("a hash has more values than its template has fields"))
        })
    }

    pub(crate) fn read_plain<R: BufRead>(
        &self,
        input: &mut Input<R>,
        is_by_id: bool,
        buffer: &mut Vec<u8>,
        pairs: &mut Strings,
    ) -> Result<(), Error> {
        let start = input.offset();
        let names = if is_by_id {
            self.0.get(&input.length()?).ok_or_else(|| Error::malformed(start, UNDEFINED))?
        } else {
            &read_own_names(input, buffer)?
        };
        for name in names.iter() {
            pairs.push(name);
            input.push_string(pairs)?;
        }
        Ok(())
    }
}

fn read_own_names<R: BufRead>(input: &mut Input<R>, buffer: &mut Vec<u8>) -> Result<Strings, Error> {
    let start = input.offset();
    match input.length()? {
        NAMES_PLAIN => read_plain_names(input),
        NAMES_PACKED => {
            let mut names = Strings::default();
            input.packed(buffer, |bytes| {
                let mut elements = Listpack::open(bytes)?;
                while let Some(name) = elements.next_element()? {
                    name.push_to(&mut names);
                }
                Ok(())
            })?;
            Ok(names)
        }
        _ => Err(Error::malformed(start, "a hash's field names have an unknown encoding")),
    }
}

fn read_plain_names<R: BufRead>(input: &mut Input<R>) -> Result<Strings, Error> {
    let mut names = Strings::default();
    for _ in 0..input.length()? {
        input.push_string(&mut names)?;
    }
    Ok(names)
}
