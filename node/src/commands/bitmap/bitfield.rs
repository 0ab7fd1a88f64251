//! `BITFIELD` and its read-only form.

use slotwise_config::Change;

use super::field::{Field, FieldType, Overflow};
use super::{grow, offset, read};
use crate::dispatch::{Args, Argument, Context, Error, KeyAccess, Options, Result};

const BAD_TYPE: Error =
    Error::fixed("ERR Invalid bitfield type. Use something like i16 u8. Note that u64 is not supported but i64 is.");

#[derive(Clone, Copy, PartialEq, Eq)]
enum Action {
    Get,
    Set(i64),
    Add(i64),
}

struct Step {
    action: Action,
    field: Field,
    overflow: Overflow,
}

impl Step {
    /// The reply, which is `None` for a refused overflow, and whether the field changed.
    fn apply(&self, bytes: &mut [u8]) -> (Option<i64>, bool) {
        let (old, kind) = (self.field.read(bytes), self.field.kind);
        let wanted = match self.action {
            Action::Get => return (Some(old), false),
            Action::Set(value) => kind.interpret(value),
            Action::Add(increment) => i128::from(old) + i128::from(increment),
        };
        let Some(new) = kind.fit(wanted, self.overflow) else { return (None, false) };
        self.field.write(bytes, new);
        (Some(if matches!(self.action, Action::Set(_)) { old } else { new }), new != old)
    }
}

pub fn bitfield(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let steps = parse(context, &args[2..])?;
    let Some(length) = length_written(&steps) else { return get_all(context, args[1], &steps) };
    let (bytes, has_grown) = grow(&mut context.keys, args[1], length)?;
    let mut changes = 0;
    context.reply.array(steps.len());
    for step in &steps {
        let (value, has_changed) = step.apply(bytes);
        changes += usize::from(has_changed);
        match value {
            Some(value) => context.reply.integer(value),
            None => context.reply.null(),
        }
    }
    if has_grown || changes > 0 {
        context.changed(args[1], Change::String, "setbit");
        context.count_changes(changes.saturating_sub(1));
    }
    Ok(())
}

pub fn bitfield_ro(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let steps = parse(context, &args[2..])?;
    if length_written(&steps).is_some() {
        return Err(Error::fixed("ERR BITFIELD_RO only supports the GET subcommand"));
    }
    get_all(context, args[1], &steps)
}

/// A request that plainly only reads needs only the right to read.
pub fn find_key(args: Args<'_>, found: &mut dyn FnMut(usize, KeyAccess)) {
    let mut rest = args.get(2..).unwrap_or_default();
    let access = loop {
        rest = match rest {
            [] => break KeyAccess::READ,
            [word, _, _, tail @ ..] if word.is("get") => tail,
            [word, _, tail @ ..] if word.is("overflow") => tail,
            _ => break KeyAccess::READ_EDIT,
        };
    };
    if args.len() > 1 {
        found(1, access);
    }
}

fn length_written(steps: &[Step]) -> Option<usize> {
    steps.iter().filter(|step| step.action != Action::Get).map(|step| step.field.end_byte()).max()
}

fn get_all(context: &mut Context<'_>, key: &[u8], steps: &[Step]) -> Result {
    let bytes = read(&mut context.keys, key)?.unwrap_or_default();
    context.reply.array(steps.len());
    for step in steps {
        context.reply.integer(step.field.read(bytes));
    }
    Ok(())
}

fn parse(context: &Context<'_>, arguments: Args<'_>) -> Result<Vec<Step>> {
    let (mut steps, mut overflow) = (Vec::new(), Overflow::Wrap);
    let mut options = Options::new(arguments);
    while let Some(word) = options.next() {
        if word.is("overflow") {
            overflow = parse_overflow(options.value()?)?;
            continue;
        }
        let (kind, position) = (options.value()?, options.value()?);
        let operand = match word {
            _ if word.is("get") => None,
            _ if word.is("set") || word.is("incrby") => Some(options.value()?),
            _ => return Err(Error::SYNTAX),
        };
        let field = parse_field(context, kind, position)?;
        let action = match operand {
            None => Action::Get,
            Some(value) if word.is("set") => Action::Set(value.integer()?),
            Some(increment) => Action::Add(increment.integer()?),
        };
        steps.push(Step { action, field, overflow });
    }
    Ok(steps)
}

fn parse_field(context: &Context<'_>, kind: &[u8], position: &[u8]) -> Result<Field> {
    let kind = FieldType::parse(kind).ok_or(BAD_TYPE)?;
    let (number, unit_bits) = match position {
        [b'#', index @ ..] => (index, kind.bits()),
        _ => (position, 1),
    };
    Ok(Field { kind, offset: offset(context, number, unit_bits)? })
}

fn parse_overflow(word: &[u8]) -> Result<Overflow> {
    match word {
        _ if word.is("wrap") => Ok(Overflow::Wrap),
        _ if word.is("sat") => Ok(Overflow::Saturate),
        _ if word.is("fail") => Ok(Overflow::Fail),
        _ => Err(Error::fixed("ERR Invalid OVERFLOW type specified")),
    }
}
