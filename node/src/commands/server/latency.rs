//! `LATENCY`.

use std::fmt::Write;

use crate::commands::tips::EACH_NODE;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result, Spec, quoted};

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("latency|latest", 2, Flags::OPERATE, latest)
            .tips(EACH_NODE)
            .doc("", "Returns each event's latest spike."),
        Command::new("latency|history", 3, Flags::OPERATE, history)
            .tips(EACH_NODE)
            .doc("event", "Returns an event's spikes."),
        Command::new("latency|graph", 3, Flags::OPERATE, graph)
            .tips(EACH_NODE)
            .doc("event", "Draws an event's spikes."),
        Command::new("latency|doctor", 2, Flags::OPERATE, doctor)
            .tips(EACH_NODE)
            .doc("", "Sums the spikes up in words."),
        Command::new("latency|reset", -2, Flags::OPERATE, reset)
            .tips(&["request_policy:all_nodes", "response_policy:agg_sum"])
            .doc("[event ...]", "Forgets these events' spikes, or all."),
        Command::new("latency|histogram", -2, Flags::OPERATE, histograms)
            .tips(EACH_NODE)
            .doc("[command ...]", "Returns how commands' durations are spread."),
    ],
};

fn latest(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let (events, reply) = (context.node.diagnostics.latency.0.lock(), &mut *context.reply);
    reply.array(events.len());
    for (name, history) in events.iter() {
        let (time_seconds, latest_ms) = history.samples.back().copied().unwrap_or_default();
        reply.array(6);
        reply.bulk(name);
        reply.integer(time_seconds);
        [latest_ms, history.worst_ms, history.total_ms, history.count]
            .into_iter()
            .for_each(|number| reply.count(number as usize));
    }
    Ok(())
}

fn samples(context: &Context<'_>, event: &[u8]) -> Vec<(i64, u64)> {
    let events = context.node.diagnostics.latency.0.lock();
    events.get(&*quoted(event)).map(|history| history.samples.clone().into()).unwrap_or_default()
}

fn history(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let samples = samples(context, args[2]);
    context.reply.array(samples.len());
    for (time_seconds, duration_ms) in samples {
        context.reply.array(2);
        context.reply.integer(time_seconds);
        context.reply.count(duration_ms as usize);
    }
    Ok(())
}

fn graph(context: &mut Context<'_>, args: Args<'_>) -> Result {
    const WIDTH: u64 = 60;
    let (samples, event) = (samples(context, args[2]), quoted(args[2]));
    let durations = || samples.iter().map(|(_, duration_ms)| *duration_ms);
    let (Some(high), Some(low)) = (durations().max(), durations().min()) else {
        return Err(Error::new(format_args!("No samples available for event '{event}'")));
    };
    let mut text = format!("{event} - high {high} ms, low {low} ms\n");
    for (time_seconds, duration_ms) in &samples {
        let bar = "#".repeat((duration_ms * WIDTH).div_ceil(high.max(1)) as usize);
        let _ = writeln!(text, "{:>6} s ago {duration_ms:>6} ms {bar}", crate::clock::now_seconds() - time_seconds);
    }
    context.reply.text(text);
    Ok(())
}

fn doctor(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let events = context.node.diagnostics.latency.0.lock();
    let mut text = match (events.len(), context.settings.latency_monitor_threshold) {
        (0, 0) => "Nothing is recorded. To start, run: CONFIG SET latency-monitor-threshold MILLISECONDS\n".to_owned(),
        (0, threshold_ms) => format!("Nothing has taken {threshold_ms} ms or more.\n"),
        _ => "SLOWLOG GET shows which commands were slow.\n".to_owned(),
    };
    for (name, history) in events.iter() {
        let (count, mean_ms, worst_ms) = (history.count, history.total_ms / history.count.max(1), history.worst_ms);
        let _ = writeln!(text, "{name}: {count} spikes, of {mean_ms} ms on average and {worst_ms} ms at worst.");
    }
    context.reply.text(text);
    Ok(())
}

fn reset(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut events = context.node.diagnostics.latency.0.lock();
    let before = events.len();
    events.retain(|name, _| args.len() > 2 && !args[2..].contains(&name.as_bytes()));
    context.reply.count(before - events.len());
    Ok(())
}

fn histograms(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (node, reply) = (context.node, &mut *context.reply);
    let is_named = |spec: &&Spec| {
        let container = spec.name.split('|').next().unwrap_or_default();
        args.len() == 2 || args[2..].iter().any(|name| name.is(spec.name) || name.is(container))
    };
    let all = node
        .commands
        .all()
        .iter()
        .filter(is_named)
        .map(|spec| (spec.name, node.stats.durations_of_command(spec.number)));
    let used: Vec<_> = all.filter(|(_, histogram)| histogram.total() > 0).collect();
    reply.map(used.len());
    for (name, histogram) in used {
        let points = histogram.by_doubling();
        reply.bulk(name);
        reply.map(2);
        reply.bulk("calls");
        reply.count(histogram.total() as usize);
        reply.bulk("histogram_usec");
        reply.map(points.len());
        points.into_iter().flat_map(<[_; 2]>::from).for_each(|number| reply.count(number as usize));
    }
    Ok(())
}
