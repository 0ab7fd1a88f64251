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

const DEFAULT_NODE_IMAGE: &str = concat!("slotwise-node:", env!("CARGO_PKG_VERSION"));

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
        /// The image for new clusters that name none
        #[arg(long, value_name = "IMAGE", default_value = DEFAULT_NODE_IMAGE)]
        node_image: String,
        /// One of error, warn, info, debug and trace
        #[arg(long, value_name = "LEVEL", default_value = "info")]
        log_level: Level,
    },
    /// Print the custom resource definitions
    Crds,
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
        Command::Operator { node_image, log_level } => {
            start_logging(log_level);
            kubernetes::run(kube::Client::try_default().await?, node_image).await;
        }
        Command::Crds => say(api::crds().trim_end()),
    }
    Ok(())
}

/// Libraries log only their warnings: below that, they may print what they send, Secrets included.
fn start_logging(level: Level) {
    let filter = Targets::new().with_default(LevelFilter::WARN).with_target(env!("CARGO_CRATE_NAME"), level);
    tracing_subscriber::registry().with(tracing_subscriber::fmt::layer().with_target(false)).with(filter).init();
}
