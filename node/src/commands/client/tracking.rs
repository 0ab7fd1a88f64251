//! Turning client-side caching on and off.

use std::collections::BTreeSet;
use std::sync::Arc;

use crate::client::Handle;
use crate::dispatch::{Args, Argument, Context, Error, Options, Result, quoted};
use crate::interest::tracking::{Mode, Tracker};

const START_OVER: &str = "before disabling tracking for this client, and then re-enabling it with a different mode.";

#[derive(Default)]
struct TrackingOptions<'a> {
    redirect: Option<Arc<Handle>>,
    prefixes: Vec<&'a [u8]>,
    broadcasts: bool,
    opts_in: bool,
    opts_out: bool,
    skips_own_changes: bool,
}

impl<'a> TrackingOptions<'a> {
    fn parse(context: &Context<'_>, arguments: Args<'a>) -> Result<Self> {
        let (mut parsed, mut options) = (Self::default(), Options::new(arguments));
        while let Some(option) = options.next() {
            match quoted(option).to_lowercase().as_str() {
                "redirect" if parsed.redirect.is_some() => {
                    return Err(Error::new("A client can only redirect to a single other client"));
                }
                "redirect" => {
                    let target = context.node.clients.find(options.value()?.integer()? as u64);
                    parsed.redirect =
                        Some(target.ok_or(Error::fixed("ERR The client ID you want redirect to does not exist"))?);
                }
                "prefix" => parsed.prefixes.push(options.value()?),
                "bcast" => parsed.broadcasts = true,
                "optin" => parsed.opts_in = true,
                "optout" => parsed.opts_out = true,
                "noloop" => parsed.skips_own_changes = true,
                _ => return Err(Error::SYNTAX),
            }
        }
        Ok(parsed)
    }

    fn mode(&self, current: Option<Mode>) -> Result<Mode> {
        if !self.broadcasts && !self.prefixes.is_empty() {
            return Err(Error::new("PREFIX option requires BCAST mode to be enabled"));
        }
        if current.is_some_and(|mode| (mode == Mode::Broadcast) != self.broadcasts) {
            return Err(Error::new(format_args!("You can't switch BCAST mode on/off {START_OVER}")));
        }
        match (self.broadcasts, self.opts_in, self.opts_out, current) {
            (true, false, false, _) => Ok(Mode::Broadcast),
            (true, ..) => Err(Error::new("OPTIN and OPTOUT are not compatible with BCAST")),
            (_, true, true, _) => Err(Error::new("You can't specify both OPTIN mode and OPTOUT mode")),
            (_, true, _, Some(Mode::OptOut)) | (_, _, true, Some(Mode::OptIn)) => {
                Err(Error::new(format_args!("You can't switch OPTIN/OPTOUT mode {START_OVER}")))
            }
            (_, true, ..) => Ok(Mode::OptIn),
            (_, _, true, _) => Ok(Mode::OptOut),
            _ => Ok(Mode::Reads),
        }
    }

    /// Overlapping prefixes would report one change twice.
    fn add_prefixes(&self, known: &mut BTreeSet<Vec<u8>>) -> Result {
        for (index, prefix) in self.prefixes.iter().enumerate() {
            let existing = known.iter().map(|other| ("an existing", other.as_slice()));
            let mut others =
                existing.chain(self.prefixes[index + 1..].iter().map(|other| ("another provided", *other)));
            if let Some((which, other)) =
                others.find(|(_, other)| other.starts_with(prefix) || prefix.starts_with(other))
            {
                let (prefix, other, rule) =
                    (quoted(prefix), quoted(other), "Prefixes for a single client must not overlap.");
                return Err(Error::new(format_args!(
                    "Prefix '{prefix}' overlaps with {which} prefix '{other}'. {rule}"
                )));
            }
        }
        known.extend(self.prefixes.iter().map(|prefix| prefix.to_vec()));
        if self.broadcasts && self.prefixes.is_empty() {
            known.insert(Vec::new());
        }
        Ok(())
    }
}

fn current(context: &Context<'_>) -> Option<Tracker> {
    context.node.interest.tracking.tracker(context.session.handle.id)
}

pub fn configure(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (options, tracking) = (TrackingOptions::parse(context, &args[3..])?, &context.node.interest.tracking);
    if super::switch(args[2])? {
        let mode = options.mode(context.session.tracking)?;
        let mut prefixes = current(context).map(|tracker| tracker.prefixes).unwrap_or_default();
        options.add_prefixes(&mut prefixes)?;
        let TrackingOptions { redirect, skips_own_changes, .. } = options;
        tracking.enable(Tracker {
            handle: Arc::clone(&context.session.handle),
            mode,
            redirect,
            skips_own_changes,
            prefixes,
        });
        context.session.tracking = Some(mode);
    } else {
        tracking.disable(context.session.handle.id);
        (context.session.tracking, context.session.overrides_caching) = (None, false);
    }
    context.reply.ok();
    Ok(())
}

pub fn caching(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let only_valid = |answer, mode| {
        Error::new(format_args!("CLIENT CACHING {answer} is only valid when tracking is enabled in {mode} mode."))
    };
    match context.session.tracking {
        None => Err(Error::new(
            "CLIENT CACHING can be called only when the client is in tracking mode with OPTIN or OPTOUT mode enabled",
        )),
        Some(mode) if args[2].is("yes") && mode != Mode::OptIn => Err(only_valid("YES", "OPTIN")),
        Some(mode) if args[2].is("no") && mode != Mode::OptOut => Err(only_valid("NO", "OPTOUT")),
        Some(_) if args[2].is("yes") || args[2].is("no") => Ok(()),
        Some(_) => Err(Error::SYNTAX),
    }?;
    context.session.overrides_caching = true;
    context.reply.ok();
    Ok(())
}

pub fn redirect(context: &mut Context<'_>, _: Args<'_>) -> Result {
    let target = current(context).map(|tracker| tracker.redirect.map_or(0, |target| target.id as i64));
    context.reply.integer(target.unwrap_or(-1));
    Ok(())
}

pub fn info(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (tracker, mode, overrides) = (current(context), context.session.tracking, context.session.overrides_caching);
    let flags = [
        ("on", mode.is_some()),
        ("off", mode.is_none()),
        ("bcast", mode == Some(Mode::Broadcast)),
        ("optin", mode == Some(Mode::OptIn)),
        ("caching-yes", mode == Some(Mode::OptIn) && overrides),
        ("optout", mode == Some(Mode::OptOut)),
        ("caching-no", mode == Some(Mode::OptOut) && overrides),
        ("noloop", tracker.as_ref().is_some_and(|tracker| tracker.skips_own_changes)),
        ("broken_redirect", tracker.as_ref().is_some_and(Tracker::is_redirect_broken)),
    ];
    let flags: Vec<_> = flags.into_iter().filter_map(|(name, is_set)| is_set.then_some(name)).collect();
    context.reply.map(3);
    context.reply.bulk("flags");
    context.reply.set(flags.len());
    flags.into_iter().for_each(|flag| context.reply.bulk(flag));
    context.reply.bulk("redirect");
    redirect(context, args)?;
    context.reply.bulk("prefixes");
    context.reply.bulks(tracker.map(|tracker| tracker.prefixes).unwrap_or_default());
    Ok(())
}
