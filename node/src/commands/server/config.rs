//! `CONFIG`.

use std::fmt::Display;
use std::io::{self, Write};

use slotwise_config::Settings;
use slotwise_resp::glob;

use crate::commands::tips;
use crate::dispatch::{Args, Argument, Category, Command, Context, Error, Family, Flags, Result};
use crate::files::replace_file;
use crate::tls::Credentials;

const SECRET_SETTINGS: &[&str] = &[
    "requirepass",
    "cluster-secret",
    "masterauth",
    "primaryauth",
    "masteruser",
    "primaryuser",
    "tls-key-file-pass",
    "tls-client-key-file-pass",
];

pub static FAMILY: Family = Family {
    group: "server",
    category: Category::empty(),
    commands: &[
        Command::new("config|get", -3, Flags::OPERATE, get)
            .doc("pattern [pattern ...]", "Returns the settings that match."),
        Command::new("config|set", -4, Flags::OPERATE, set)
            .secrets(|args, index| SECRET_SETTINGS.iter().any(|name| args[index - 1].is(name)))
            .tips(tips::ALL_NODES)
            .doc("name value [name value ...]", "Changes settings: all of them, or none."),
        Command::new("config|rewrite", 2, Flags::OPERATE, rewrite)
            .tips(tips::ALL_NODES)
            .doc("", "Writes the current settings into the config file, keeping its comments."),
        Command::new("config|resetstat", 2, Flags::OPERATE, reset_statistics)
            .tips(tips::ALL_NODES)
            .doc("", "Sets the counters of INFO to zero."),
    ],
};

fn get(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let is_match = |name: &str| args[2..].iter().any(|pattern| glob::matches_ignoring_case(pattern, name.as_bytes()));
    let found = context.node.settings().matching(is_match);
    context.reply.map(found.len());
    for (name, value) in found {
        context.reply.bulk(name);
        context.reply.bulk(value);
    }
    Ok(())
}

fn set(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let (pairs, []) = args[2..].as_chunks() else { return Err(Error::SYNTAX) };
    let pairs: Vec<_> = pairs.iter().map(|[name, value]| (*name, *value)).collect();
    let allows_protected = context.is_admitted_by(context.settings.enable_protected_configs);
    context.node.change_settings(|current| {
        let changed = current.with_changes(&pairs, allows_protected).map_err(Error::new)?;
        // Even an unchanged value asks for the files to be read again.
        let tls_setting =
            pairs.iter().map(|(name, _)| *name).find(|name| name.get(..4).is_some_and(|it| it.is("tls-")));
        let credentials = tls_setting.map(|name| load_credentials(name, current, &changed)).transpose()?;
        if changed.dir != current.dir {
            std::env::set_current_dir(&changed.dir).map_err(|cause| failure("dir", cause))?;
        }
        move_listeners(context, current, &changed).inspect_err(|_| drop(std::env::set_current_dir(&current.dir)))?;
        credentials.into_iter().for_each(|credentials| context.node.tls.install(credentials));
        Ok::<_, Error>(changed)
    })?;
    context.reply.ok();
    Ok(())
}

fn move_listeners(context: &Context<'_>, old: &Settings, new: &Settings) -> Result {
    let (name, refusal) = match (old.port != new.port, old.bind != new.bind) {
        (false, false) => return Ok(()),
        (true, _) => ("port", "Unable to listen on this port"),
        (false, true) => ("bind", "Failed to bind to specified addresses"),
    };
    if new.cluster_enabled {
        return Err(failure(name, "in cluster mode, it is fixed at the start"));
    }
    context.node.listeners.relocate(old, new).map_err(|cause| failure(name, format_args!("{refusal}: {cause}")))
}

fn failure(name: impl Display, cause: impl Display) -> Error {
    Error::new(format_args!("CONFIG SET failed (possibly related to argument '{name}') - {cause}"))
}

fn load_credentials(name: &[u8], old: &Settings, new: &Settings) -> Result<Option<Credentials>> {
    let is_switching = (old.tls_cluster, old.tls_replication) != (new.tls_cluster, new.tls_replication);
    let loaded = if new.cluster_enabled && is_switching {
        Err("in cluster mode, tls-cluster and tls-replication are fixed at the start".into())
    } else {
        Credentials::load(new)
    };
    loaded.map_err(|cause| failure(name.escape_ascii(), cause))
}

fn rewrite(context: &mut Context<'_>, _: Args<'_>) -> Result {
    rewrite_file(context).map(|()| context.reply.ok())
}

pub(super) fn rewrite_file(context: &Context<'_>) -> Result {
    static ONE_AT_A_TIME: parking_lot::Mutex<()> = parking_lot::Mutex::new(());
    let path =
        context.node.config.file.as_ref().ok_or(Error::fixed("ERR The server is running without a config file"))?;
    let _turn = ONE_AT_A_TIME.lock();
    let old = std::fs::read(path)
        .or_else(|cause| if cause.kind() == io::ErrorKind::NotFound { Ok(Vec::new()) } else { Err(cause) });
    let settings = context.node.access.with_user_lines(&context.node.settings(), &context.node.commands);
    let new = old.map(|old| slotwise_config::rewritten(&settings, &old));
    let written = new.and_then(|new| replace_file(path, |file| file.write_all(&new)));
    written.map_err(|cause| Error::new(format_args!("Rewriting config file: {cause}")))
}

fn reset_statistics(context: &mut Context<'_>, _: Args<'_>) -> Result {
    context.node.stats.reset();
    context.node.cluster.iter().for_each(|cluster| cluster.reset_stats());
    context.reply.ok();
    Ok(())
}
