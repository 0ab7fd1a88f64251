//! `SSCAN`, `ZSCAN` and `HSCAN`.

use slotwise_resp::{Protocol, Reply};
use slotwise_store::Kind;

use super::Members;
use crate::commands::scan::{ScanOptions, reply_page};
use crate::dispatch::{Args, Result};

/// `args` starts with the cursor, which is checked before the key's type. A missing key's options are not looked at.
pub fn scan<'a, M: Members<'a>>(reply: &mut Reply, members: Result<M>, kind: Kind, args: Args<'_>) -> Result {
    ScanOptions::parse_cursor(args[0])?;
    let members = members?;
    let options = ScanOptions::parse(if members.len() == 0 { &args[..1] } else { args }, Some(kind))?;
    let with_values = kind != Kind::Set && !options.omits_values;
    // A page is a flat array of strings in either protocol.
    let protocol = std::mem::replace(&mut reply.protocol, Protocol::Resp2);
    reply_page(reply, |reply| {
        let mut strings = 0;
        let cursor = members.scan(options.cursor, options.count, |name, value| {
            if options.matches(name) {
                M::write(reply, (name, value), with_values);
                strings += 1 + usize::from(with_values);
            }
        });
        (cursor, strings)
    });
    reply.protocol = protocol;
    Ok(())
}
