//! `MEMORY`.

use crate::commands::tips::{ALL_SHARDS, EACH_SHARD};
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result};
use crate::process;
use crate::report::MemoryUse;

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("memory|usage", -3, Flags::READONLY, usage)
            .keys(&[KeySpec::at(2, KeyAccess::RO)])
            .doc("key [SAMPLES count]", "Estimates the bytes that a key takes."),
        Command::new("memory|stats", 2, Flags::ALL_SLOTS, stats)
            .tips(EACH_SHARD)
            .doc("", "Says what the memory is used for."),
        Command::new("memory|doctor", 2, Flags::empty(), doctor)
            .tips(EACH_SHARD)
            .doc("", "Names any problem with memory."),
        Command::new("memory|malloc-stats", 2, Flags::LOADING, |context, _| {
            Ok(context.reply.text(process::allocator_report()))
        })
        .tips(EACH_SHARD)
        .doc("", "Returns the allocator's own report."),
        Command::new("memory|purge", 2, Flags::LOADING, purge).tips(ALL_SHARDS).doc("", "Gives unused pages back now."),
    ],
};

fn usage(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let mut samples = 5;
    for option in args[3..].chunks(2) {
        samples = match option {
            [name, count] if name.is("samples") => usize::try_from(count.integer()?).map_err(|_| Error::SYNTAX)?,
            _ => return Err(Error::SYNTAX),
        };
    }
    match context.keys.peek(args[2]) {
        Some(entry) => context.reply.count(entry.memory_usage(if samples == 0 { usize::MAX } else { samples })),
        None => context.reply.null(),
    }
    Ok(())
}

fn stats(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let memory = MemoryUse::measure(context.node);
    let keys: usize = context.keys.used_databases().iter().map(|(_, counts)| counts.keys).sum();
    let counts = [
        ("peak.allocated", memory.peak),
        ("total.allocated", memory.used),
        ("startup.allocated", memory.startup),
        ("replication.backlog", memory.backlog),
        ("clients.slaves", memory.replicas),
        ("clients.normal", memory.clients),
        ("overhead.total", memory.overhead()),
        ("keys.count", keys as u64),
        ("keys.bytes-per-key", memory.dataset().checked_div(keys as u64).unwrap_or(0)),
        ("dataset.bytes", memory.dataset()),
        ("fragmentation.bytes", memory.resident.saturating_sub(memory.used)),
    ];
    let ratios = [
        ("dataset.percentage", memory.dataset_percentage()),
        ("peak.percentage", memory.peak_percentage()),
        ("fragmentation", memory.fragmentation()),
    ];
    context.reply.map(counts.len() + ratios.len());
    for (name, count) in counts {
        context.reply.bulk(name);
        context.reply.count(count as usize);
    }
    for (name, ratio) in ratios {
        context.reply.bulk(name);
        context.reply.double(ratio);
    }
    Ok(())
}

fn doctor(context: &mut Context<'_>, _: Args<'_>) -> Result {
    /// Below this, the program's own pages outweigh any finding.
    const NOTABLE_BYTES: u64 = 32 << 20;
    let memory = MemoryUse::measure(context.node);
    let findings = [
        (memory.peak - memory.used, "The peak was far above today's use; the pages between may not all be returned."),
        (memory.resident.saturating_sub(memory.used), "Much more is resident than is used. MEMORY PURGE may help."),
        (memory.clients, "Clients' buffers are large. CLIENT LIST shows whose; maxmemory-clients limits them."),
        (memory.replicas, "A replica or a migration is far behind, and its writes are being kept for it."),
    ];
    let notable = findings.into_iter().filter(|(bytes, _)| *bytes > NOTABLE_BYTES.max(memory.used / 2));
    let text: String = notable.map(|(_, finding)| format!("{finding}\n")).collect();
    context.reply.text(if text.is_empty() { "No problem with memory was found.\n" } else { &text });
    Ok(())
}

fn purge(context: &mut Context<'_>, _: Args<'_>) -> Result {
    process::return_memory_now();
    context.reply.ok();
    Ok(())
}
