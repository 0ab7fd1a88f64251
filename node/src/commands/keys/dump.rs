//! `DUMP` and `RESTORE`: one value in RDB form.

use slotwise_rdb::{Cause, Decoder};
use slotwise_store::codec::{self, Format};

use crate::client::Origin;
use crate::commands::expiry::Deadline;
use crate::commands::tips;
use crate::dispatch::{
    Args, Argument, Category, Change, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Options, Result,
    compression,
};

const RESTORED: &[KeySpec] = &[KeySpec::first(KeyAccess::OVERWRITE)];
const RESTORE_SYNTAX: &str = "key ttl payload [REPLACE] [ABSTTL] [IDLETIME seconds] [FREQ count]";

pub static FAMILY: Family = Family {
    group: "generic",
    category: Category::KEYSPACE,
    commands: &[
        Command::new("dump", 2, Flags::READONLY, dump)
            .keys(&[KeySpec::first(KeyAccess::READ)])
            .tips(tips::VARIES)
            .doc("key", "Returns a value in RDB form."),
        Command::new("restore", -4, Flags::GROW, restore)
            .keys(RESTORED)
            .category(Category::DANGEROUS)
            .doc(RESTORE_SYNTAX, "Makes a key from what DUMP returned."),
        Command::new("restore-asking", -4, Flags::GROW.union(Flags::ASKING), restore)
            .keys(RESTORED)
            .category(Category::DANGEROUS)
            .doc(RESTORE_SYNTAX, "RESTORE into a slot that is being imported."),
    ],
};

fn dump(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let compression = compression(context.settings);
    let entry = context.keys.read(args[1]);
    context.reply.bulk_or_null(entry.map(|entry| codec::dump_as(entry, Format::oldest_for(entry, compression))));
    Ok(())
}

#[derive(Default)]
struct RestoreOptions {
    replaces: bool,
    is_absolute: bool,
    idle_seconds: Option<u64>,
    frequency: Option<u8>,
}

impl RestoreOptions {
    fn parse(arguments: Args<'_>) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(arguments));
        while let Some(option) = options.next() {
            if option.is("replace") {
                parsed.replaces = true;
            } else if option.is("absttl") {
                parsed.is_absolute = true;
            } else if option.is("idletime") && parsed.frequency.is_none() {
                let seconds = options.value()?.integer()?.try_into();
                parsed.idle_seconds = Some(seconds.map_err(|_| Error::new("Invalid IDLETIME value, must be >= 0"))?);
            } else if option.is("freq") && parsed.idle_seconds.is_none() {
                let count = options.value()?.integer()?.try_into();
                parsed.frequency = Some(count.map_err(|_| Error::new("Invalid FREQ value, must be >= 0 and <= 255"))?);
            } else {
                return Err(Error::SYNTAX);
            }
        }
        Ok(parsed)
    }
}

fn restore(context: &mut Context<'_>, args: Args<'_>) -> Result {
    const BAD_DATA: Error = Error::fixed("ERR Bad data format");
    let (key, options, now_ms) = (args[1], RestoreOptions::parse(&args[4..])?, context.keys.now_ms);
    if !options.replaces && context.keys.contains(key) {
        return Err(Error::fixed("BUSYKEY Target key name already exists."));
    }
    let form = if options.is_absolute { Deadline::AtMs } else { Deadline::InMs };
    let expiry_ms = match args[2].integer()? {
        ..0 => return Err(Error::new("Invalid TTL value, must be >= 0")),
        0 => None,
        amount => Some(form.resolve(amount, now_ms).ok_or_else(|| Deadline::invalid("restore"))?),
    };
    let is_checked = context.session.origin == Origin::Client;
    let mut decoder = Decoder::expanding_to(if is_checked { context.settings.proto_max_bulk_len } else { u64::MAX });
    let decoded = decoder.decode(args[3]).map_err(|error| match error.cause() {
        _ if error.is_bad_footer() => Error::new("DUMP payload version or checksum are wrong"),
        Cause::TooLarge => Error::new("DUMP payload expands beyond proto-max-bulk-len"),
        cause @ (Cause::UnsupportedType(_) | Cause::ModuleType(_) | Cause::Module) => {
            Error::new(format_args!("Bad data format: {cause}"))
        }
        _ => BAD_DATA,
    })?;
    let value = codec::decode(decoded, context.packings()).map_err(|_| BAD_DATA)?;
    let was_there = context.keys.remove(key).is_some();
    context.reply.ok();
    if expiry_ms.is_some_and(|expiry_ms| context.keys.is_due(expiry_ms)) {
        if was_there {
            context.replicate(&[b"UNLINK", key]);
            context.changed(key, Change::Generic, "del");
        }
        return Ok(());
    }
    let access = context.access_clock().restored(options.idle_seconds, options.frequency, now_ms);
    let entry = context.keys.put(key, value, expiry_ms);
    entry.set_access(access.unwrap_or(entry.access()));
    if let (Some(expiry_ms), false) = (expiry_ms, options.is_absolute) {
        let time = expiry_ms.to_string();
        context.replicate(&[&[args[0], key, time.as_bytes()], &args[3..], &[b"ABSTTL"]].concat());
    }
    context.changed(key, Change::Generic, "restore");
    Ok(())
}
