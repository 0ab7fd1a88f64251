//! The `slotwise` command line.

mod admin;
mod connect;
mod failover;
mod output;
mod plan;
mod progress;
mod remote;
mod restart;
mod shell;
mod site;
mod slot_map;
pub mod status;
mod target;
mod transfer;

use std::error::Error;
use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};
pub use site::Site;
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use self::transfer::{backup, import, restore};
use crate::terminal::say;
use crate::{api, kubernetes, local};

type Failure = Box<dyn Error>;

/// Runs Redis-compatible clusters, on Kubernetes or on this machine.
#[derive(Parser)]
#[command(name = "slotwise", version)]
enum Command {
    /// Run a cluster as local processes, following edits to its file, until Ctrl-C
    Up(local::Options),
    /// Show clusters with their nodes and slots, and what is wrong with them
    Status(status::Options),
    /// Show what a change of the number of shards would move, and whether it fits
    Plan(plan::Options),
    /// Make a replica the primary of its shard, losing no write
    Failover(failover::Options),
    /// Restart nodes one at a time, while the cluster serves
    Restart(restart::Options),
    /// Serve a cluster at a local address, as one plain server, until Ctrl-C
    Connect(connect::Options),
    /// Save a server or a cluster to a folder
    Backup(backup::Options),
    /// Write a backup, an RDB file or an append-only file into a server or a cluster
    Restore(restore::Options),
    /// Copy live servers into a cluster, and follow their writes until cut-over
    Import(import::Options),
    /// Reconcile the RedisCluster resources of a Kubernetes cluster
    Operator {
        #[command(flatten)]
        options: kubernetes::Options,
        /// One of error, warn, info, debug and trace
        #[arg(long, value_name = "LEVEL", default_value = "info")]
        log_level: Level,
        /// How log lines are written
        #[arg(long, value_name = "FORMAT", default_value = "text")]
        log_format: LogFormat,
    },
    /// Print the custom resource definitions
    Crds,
    /// Print a shell's completion script
    Completions { shell: clap_complete::Shell },
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub async fn run() -> ExitCode {
    let mut arguments: Vec<_> = std::env::args_os().collect();
    let mut syntax = Command::command();
    if shell::is_called(&arguments, shell::PLUGIN_COMPLETER) {
        shell::complete_for_kubectl(syntax, &arguments);
        return ExitCode::SUCCESS;
    }
    if shell::is_called(&arguments, shell::PLUGIN) {
        syntax = syntax.bin_name("kubectl slotwise");
    }
    shell::put_command_first(&mut arguments);
    let command = Command::from_arg_matches(&syntax.get_matches_from(arguments)).unwrap_or_else(|error| error.exit());
    match execute(command).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("slotwise: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn execute(command: Command) -> Result<(), Failure> {
    match command {
        Command::Up(options) => local::up(options).await?,
        Command::Status(options) => status::show(options).await?,
        Command::Plan(options) => plan::show(options).await?,
        Command::Failover(options) => failover::run(options).await?,
        Command::Restart(options) => restart::run(options).await?,
        Command::Connect(options) => connect::run(options).await?,
        Command::Backup(options) => backup::run(options).await?,
        Command::Restore(options) => restore::run(options).await?,
        Command::Import(options) => import::run(options).await?,
        Command::Operator { options, log_level, log_format } => {
            start_logging(log_level, log_format);
            kubernetes::run(options).await?;
        }
        Command::Crds => say(api::crds().trim_end()),
        Command::Completions { shell } => shell::print_completions(shell, Command::command()),
    }
    Ok(())
}

/// Libraries log only their warnings: below that, they may print what they send, Secrets included.
fn start_logging(level: Level, format: LogFormat) {
    let filter = Targets::new().with_default(LevelFilter::WARN).with_target(env!("CARGO_CRATE_NAME"), level);
    let (log, lines) =
        (tracing_subscriber::registry().with(filter), tracing_subscriber::fmt::layer().with_target(false));
    match format {
        LogFormat::Text => log.with(lines).init(),
        LogFormat::Json => log.with(lines.json().flatten_event(true).with_span_list(false)).init(),
    }
}
