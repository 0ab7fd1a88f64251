//! The `slotwise` command line.

mod status;

use std::error::Error;
use std::process::ExitCode;

use clap::Parser;
use tracing::Level;
use tracing_subscriber::filter::{LevelFilter, Targets};
use tracing_subscriber::prelude::*;

use crate::terminal::say;
use crate::{api, kubernetes, local};

/// Runs Redis-compatible clusters, on Kubernetes or on this machine.
#[derive(Parser)]
#[command(name = "slotwise", version)]
enum Command {
    /// Run a cluster as local processes, following edits to its file, until Ctrl-C
    Up(local::Options),
    /// Show clusters with their nodes and slots
    Status(status::Options),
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
}

#[derive(Clone, Copy, clap::ValueEnum)]
enum LogFormat {
    Text,
    Json,
}

pub async fn run() -> ExitCode {
    match execute(Command::parse()).await {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("slotwise: {error}");
            ExitCode::FAILURE
        }
    }
}

async fn execute(command: Command) -> Result<(), Box<dyn Error>> {
    match command {
        Command::Up(options) => local::up(options).await?,
        Command::Status(options) => status::show(options).await?,
        Command::Operator { options, log_level, log_format } => {
            start_logging(log_level, log_format);
            kubernetes::run(options).await?;
        }
        Command::Crds => say(api::crds().trim_end()),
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
