//! Publishing and subscribing.

use slotwise_resp::glob;

use crate::dispatch::{
    Args, Argument, Caller, Category, Command, Context, Error, Family, Flags, KeyAccess, KeySpec, Result,
};
use crate::pubsub::{Confirmation, Topic};

const INSPECT: Flags = Flags::PUBSUB.union(Flags::ANY_STATE);
const LISTEN: Flags = INSPECT.union(Flags::NOSCRIPT).union(Flags::WHILE_SUBSCRIBED).union(Flags::PUSHES);
const PUBLISH: Flags = INSPECT.union(Flags::FAST).union(Flags::MAY_REPLICATE);

const SHARD_CHANNELS: &[KeySpec] = &[KeySpec::all_from(1, KeyAccess::NOT_KEY)];

pub static FAMILY: Family = Family {
    group: "pubsub",
    category: Category::empty(),
    commands: &[
        Command::new("subscribe", -2, LISTEN, |context, args| subscribe(context, args, Topic::Channel))
            .doc("channel [channel ...]", "Listens to channels."),
        Command::new("psubscribe", -2, LISTEN, |context, args| subscribe(context, args, Topic::Pattern))
            .doc("pattern [pattern ...]", "Listens to every channel that matches."),
        Command::new("ssubscribe", -2, LISTEN, |context, args| subscribe(context, args, Topic::Shard))
            .keys(SHARD_CHANNELS)
            .doc("channel [channel ...]", "Listens to shard channels."),
        Command::new("unsubscribe", -1, LISTEN, |context, args| unsubscribe(context, args, Topic::Channel))
            .doc("[channel ...]", "Stops listening to these channels, or to all."),
        Command::new("punsubscribe", -1, LISTEN, |context, args| unsubscribe(context, args, Topic::Pattern))
            .doc("[pattern ...]", "Stops listening to these patterns, or to all."),
        Command::new("sunsubscribe", -1, LISTEN, |context, args| unsubscribe(context, args, Topic::Shard))
            .keys(SHARD_CHANNELS)
            .doc("[channel ...]", "Stops listening to these shard channels, or to all."),
        Command::new("publish", 3, PUBLISH, |context, args| publish(context, args, false))
            .doc("channel message", "Sends a message to a channel's listeners on every node."),
        Command::new("spublish", 3, PUBLISH, |context, args| publish(context, args, true))
            .keys(&[KeySpec::first(KeyAccess::NOT_KEY)])
            .doc("channel message", "Sends a message within the shard that owns the channel."),
        Command::new("pubsub|channels", -2, INSPECT, |context, args| list(context, args, Topic::Channel))
            .doc("[pattern]", "Lists the channels that have listeners here."),
        Command::new("pubsub|shardchannels", -2, INSPECT, |context, args| list(context, args, Topic::Shard))
            .doc("[pattern]", "Lists the shard channels that have listeners here."),
        Command::new("pubsub|numsub", -2, INSPECT, |context, args| count_listeners(context, args, Topic::Channel))
            .doc("[channel ...]", "Counts each channel's listeners here."),
        Command::new("pubsub|shardnumsub", -2, INSPECT, |context, args| count_listeners(context, args, Topic::Shard))
            .doc("[channel ...]", "Counts each shard channel's listeners here."),
        Command::new("pubsub|numpat", 2, INSPECT, count_patterns)
            .doc("", "Counts the patterns that have listeners here."),
    ],
};

fn subscribe(context: &mut Context<'_>, args: Args<'_>, topic: Topic) -> Result {
    if topic == Topic::Shard && context.caller != Caller::Client {
        return Err(Error::new("SSUBSCRIBE isn't allowed for a DENY BLOCKING client"));
    }
    if topic == Topic::Pattern {
        args[1..].iter().try_for_each(|name| name.pattern().map(drop))?;
    }
    for name in &args[1..] {
        context.node.channels.subscribe(&context.session.handle, topic, name).write(context.reply);
    }
    crate::access::confirm_subscription(context, topic, &args[1..]);
    Ok(())
}

fn unsubscribe(context: &mut Context<'_>, args: Args<'_>, topic: Topic) -> Result {
    let (channels, handle) = (&context.node.channels, &context.session.handle);
    let current = if args.len() == 1 { handle.subscriptions.lock().of(topic).clone() } else { Default::default() };
    let names = args[1..].iter().copied().chain(current.iter().map(Vec::as_slice));
    let mut confirmations: Vec<Confirmation<'_>> =
        names.map(|name| channels.unsubscribe(handle, topic, Some(name))).collect();
    if confirmations.is_empty() {
        confirmations.push(channels.unsubscribe(handle, topic, None));
    }
    // A client that has seen its last confirmation would take a late message for a reply.
    if context.caller == Caller::Client {
        handle.collect_pushes(context.reply);
    }
    confirmations.iter().for_each(|confirmation| confirmation.write(context.reply));
    Ok(())
}

fn publish(context: &mut Context<'_>, args: Args<'_>, is_sharded: bool) -> Result {
    context.reply.count(context.node.channels.publish(args[1], args[2], is_sharded));
    match &context.node.cluster {
        Some(cluster) => cluster.publish(args[1], args[2], is_sharded),
        None => context.replicate(args),
    }
    Ok(())
}

fn list(context: &mut Context<'_>, args: Args<'_>, topic: Topic) -> Result {
    if args.len() > 3 {
        return Err(Error::subcommand(args));
    }
    let pattern = args.get(2).map(|pattern| pattern.pattern()).transpose()?;
    let is_wanted = |name: &[u8]| pattern.is_none_or(|pattern| glob::matches(pattern, name));
    context.reply.bulks(context.node.channels.names(topic, is_wanted));
    Ok(())
}

fn count_listeners(context: &mut Context<'_>, args: Args<'_>, topic: Topic) -> Result {
    context.reply.array((args.len() - 2) * 2);
    for name in &args[2..] {
        context.reply.bulk(name);
        context.reply.count(context.node.channels.subscriber_count(topic, name));
    }
    Ok(())
}

fn count_patterns(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.reply.count(context.node.channels.count(Topic::Pattern));
    Ok(())
}
