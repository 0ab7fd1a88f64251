//! The `SENTINEL` subcommands that change something.

use slotwise_resp::glob;
use slotwise_sentinel::wire::Question;
use slotwise_sentinel::{Crashes, FailoverMode, Refusal};

use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};
use crate::sentinel::{can_run, resolve};

const CHANGE: Flags = Flags::OPERATE;
const QUESTION: &str = "host port epoch id | *";
const ANSWER: &str = "Tells another Sentinel whether a primary seems down, and gives it a vote if it sends its id.";

const CRASH_AFTER_ELECTION: &str = "crash-after-election";
const CRASH_AFTER_PROMOTION: &str = "crash-after-promotion";

/// The one setting of the node's own that `SENTINEL CONFIG` reaches.
const LOG_LEVEL: &str = "loglevel";

pub static FAMILY: Family = Family {
    group: "sentinel",
    category: Category::empty(),
    commands: &[
        Command::new("sentinel|monitor", 6, CHANGE, monitor).doc("name host port quorum", "Starts watching a primary."),
        Command::new("sentinel|remove", 3, CHANGE, remove).doc("name", "Stops watching a primary."),
        Command::new("sentinel|reset", 3, CHANGE, reset)
            .doc("pattern", "Forgets the replicas and Sentinels of the primaries that match."),
        Command::new("sentinel|set", -5, CHANGE, set)
            .secrets(|args, index| args[index - 1].is("auth-pass"))
            .doc("name option value [option value ...]", "Changes a primary's options: all of them, or none."),
        Command::new("sentinel|config", -4, CHANGE, configure)
            .secrets(|args, index| args[index - 1].is("sentinel-pass"))
            .doc("GET pattern [pattern ...] | SET option value [option value ...]", "Shows or changes global options."),
        Command::new("sentinel|flushconfig", 2, CHANGE, flush).doc("", "Rewrites the config file."),
        Command::new("sentinel|failover", -3, CHANGE, fail_over)
            .doc("name [COORDINATED | FORCE]", "Has a replica take over. Without FORCE, no write is lost."),
        Command::new("sentinel|is-master-down-by-addr", 6, CHANGE, answer).doc(QUESTION, ANSWER),
        Command::new("sentinel|is-primary-down-by-addr", 6, CHANGE, answer).doc(QUESTION, ANSWER),
        Command::new("sentinel|debug", -2, CHANGE, timing)
            .doc("[period ms ...]", "Shows or changes the protocol's periods, until a restart."),
        Command::new("sentinel|simulate-failure", -2, CHANGE, simulate_failure).doc(
            "[CRASH-AFTER-ELECTION] [CRASH-AFTER-PROMOTION] | HELP",
            "Makes this Sentinel exit in the middle of its next failover.",
        ),
    ],
};

fn monitor(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let sentinel = context.sentinel()?;
    let group = sentinel.act(|engine| engine.prepare_group([args[2], args[3], args[4], args[5]]))?;
    if group.primary.ip().is_none() {
        let ip = resolve(&group.primary.host).ok_or(Refusal::InvalidHost)?;
        sentinel.act(|engine| engine.handle_resolved(&group.primary.host, Some(ip)));
    }
    context.change_sentinel(|engine| engine.monitor(group))?;
    context.reply.ok();
    Ok(())
}

fn remove(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.change_sentinel(|engine| engine.remove(args[2]))?;
    context.reply.ok();
    Ok(())
}

fn reset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let count = context.change_sentinel(|engine| Ok(engine.reset(args[2])))?;
    context.reply.count(count);
    Ok(())
}

fn set(context: &mut Context<'_>, args: Args<'_>) -> Result {
    context.change_sentinel(|engine| engine.set_policy(args[2], &args[3..], can_run))?;
    context.reply.ok();
    Ok(())
}

fn configure(context: &mut Context<'_>, args: Args<'_>) -> Result {
    match args[2] {
        verb if verb.is("get") => get_options(context, &args[3..]),
        verb if verb.is("set") => set_options(context, &args[3..]),
        _ => Err(Error::new("SENTINEL CONFIG takes GET or SET")),
    }
}

fn get_options(context: &mut Context<'_>, patterns: Args<'_>) -> Result {
    let mut options = context.sentinel()?.act(|engine| engine.options().values());
    options.push((LOG_LEVEL, context.settings.loglevel.to_string().into()));
    options.retain(|(name, _)| patterns.iter().any(|pattern| glob::matches_ignoring_case(pattern, name.as_bytes())));
    context.reply.map(options.len());
    for (name, value) in options {
        context.reply.bulk(name);
        context.reply.bulk(value);
    }
    Ok(())
}

fn set_options(context: &mut Context<'_>, words: Args<'_>) -> Result {
    let (node, mut level) = (context.node, None);
    context.change_sentinel(|engine| {
        engine.set_options(words, |option, value| {
            let changed =
                (option == LOG_LEVEL).then(|| node.settings().with_changes(&[(option.as_bytes(), value)], false))?;
            level = changed.ok();
            Some(level.is_some())
        })?;
        // Nothing else changes a Sentinel's settings, and this is under its lock.
        level.take().map_or(Ok(()), |settings| node.change_settings(|_| Ok(settings)))
    })?;
    context.reply.ok();
    Ok(())
}

fn flush(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.change_sentinel(|engine| {
        engine.save();
        Ok(())
    })?;
    context.reply.ok();
    Ok(())
}

fn fail_over(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mode = match args[3..] {
        [] => FailoverMode::Graceful,
        [option] if option.is("coordinated") => FailoverMode::Coordinated,
        [option] if option.is("force") => FailoverMode::Forced,
        _ => return Err(Error::new("Unknown failover option specified")),
    };
    context.sentinel()?.act(|engine| engine.fail_over(args[2], mode))?;
    context.reply.ok();
    Ok(())
}

fn answer(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let question = Question::parse([args[2], args[3], args[4], args[5]]);
    let question = question.ok_or_else(|| Error::new("Expected a host, a port, an epoch, and a Sentinel's id or *"))?;
    let sentinel = context.sentinel()?;
    sentinel.act(|engine| engine.handle_question(&question));
    let (is_down, leader, epoch) = sentinel.act(|engine| engine.verdict(&question)).parts();
    context.reply.array(3);
    context.reply.integer(is_down);
    context.reply.bulk(leader);
    context.reply.integer(epoch);
    Ok(())
}

fn timing(context: &mut Context<'_>, args: Args<'_>) -> Result {
    if args.len() > 2 {
        context.sentinel()?.act(|engine| engine.set_timing(&args[2..]))?;
        context.reply.ok();
        return Ok(());
    }
    let periods = context.sentinel()?.act(|engine| engine.timing().values());
    context.reply.map(periods.len());
    for (name, period_ms) in periods {
        context.reply.bulk(name);
        context.reply.bulk_integer(period_ms);
    }
    Ok(())
}

fn simulate_failure(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut crashes = Crashes::default();
    for option in &args[2..] {
        match option {
            option if option.is(CRASH_AFTER_ELECTION) => crashes.after_election = true,
            option if option.is(CRASH_AFTER_PROMOTION) => crashes.after_promotion = true,
            option if option.is("help") => {
                context.reply.bulks([CRASH_AFTER_ELECTION, CRASH_AFTER_PROMOTION]);
                return Ok(());
            }
            _ => return Err(Error::new("Unknown failure simulation specified")),
        }
    }
    context.sentinel()?.act(|engine| engine.simulate_crashes(crashes));
    context.reply.ok();
    Ok(())
}
