//! `COMMANDLOG`, and `SLOWLOG`, which is one of its logs.

use crate::commands::tips::ALL_NODES;
use crate::diagnostics::command_log::Measure;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};

const INSPECT: Flags = Flags::ADMIN.union(Flags::ANY_STATE);
const GATHER: &[&str] = &["request_policy:all_nodes", "nondeterministic_output"];
const SUM: &[&str] = &["request_policy:all_nodes", "response_policy:agg_sum", "nondeterministic_output"];

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("slowlog|get", -2, INSPECT, slow_commands)
            .tips(GATHER)
            .doc("[count]", "Returns the latest slow commands."),
        Command::new("slowlog|len", 2, INSPECT, count).tips(SUM).doc("", "Counts the slow commands that are kept."),
        Command::new("slowlog|reset", 2, INSPECT, clear).tips(ALL_NODES).doc("", "Forgets the slow commands."),
        Command::new("commandlog|get", 4, INSPECT, |context, args| records(context, args[2], measure(args.get(3))?))
            .tips(GATHER)
            .doc("count <SLOW | LARGE-REQUEST | LARGE-REPLY>", "Returns the latest commands of one log."),
        Command::new("commandlog|len", 3, INSPECT, count)
            .tips(SUM)
            .doc("<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Counts the commands in one log."),
        Command::new("commandlog|reset", 3, INSPECT, clear)
            .tips(ALL_NODES)
            .doc("<SLOW | LARGE-REQUEST | LARGE-REPLY>", "Empties one log."),
    ],
};

/// `SLOWLOG` names none.
fn measure(name: Option<&&[u8]>) -> Result<Measure> {
    let Some(name) = name else { return Ok(Measure::DurationUs) };
    let position = ["slow", "large-request", "large-reply"].into_iter().position(|known| name.is(known));
    let unknown = Error::fixed("ERR type should be one of the following: slow, large-request, large-reply");
    position.map(|position| Measure::ALL[position]).ok_or(unknown)
}

fn slow_commands(context: &mut Context<'_>, args: Args<'_>) -> Result {
    match args[2..] {
        [] => records(context, b"10", Measure::DurationUs),
        [count] => records(context, count, Measure::DurationUs),
        _ => Err(Error::subcommand(args)),
    }
}

fn records(context: &mut Context<'_>, count: &[u8], measure: Measure) -> Result {
    let count =
        count.integer_in(-1..=i64::MAX).map_err(|_| Error::new("count should be greater than or equal to -1"))?;
    let (records, reply) = (context.node.diagnostics.command_log.records(measure), &mut *context.reply);
    let records = records.newest_first.iter().take(count as usize);
    reply.array(records.len());
    for record in records {
        reply.array(6);
        [record.id as i64, record.time_seconds, record.amount as i64]
            .into_iter()
            .for_each(|number| reply.integer(number));
        reply.bulks(&record.arguments);
        reply.bulk(&record.address);
        reply.bulk(&record.client_name);
    }
    Ok(())
}

fn count(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.reply.count(context.node.diagnostics.command_log.records(measure(args.get(2))?).newest_first.len());
    Ok(())
}

fn clear(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.node.diagnostics.command_log.records(measure(args.get(2))?).newest_first.clear();
    context.reply.ok();
    Ok(())
}
