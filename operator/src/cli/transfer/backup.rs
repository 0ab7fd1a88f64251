//! `slotwise backup`

use std::path::PathBuf;

use indicatif::HumanBytes;
use serde_json::{Value, json};
use slotwise_transfer::{Location, Manifest, Part, backup};

use super::endpoint::{PASSWORD_VARIABLE, Surplus, Tls, endpoint, local_path};
use super::outcome::{Interrupts, with_advice};
use crate::cli::Failure;
use crate::cli::output::Output;
use crate::cli::progress::Display;
use crate::terminal::counted;

#[derive(clap::Args)]
#[command(after_help = "A password is taken from the URL, or else from SLOTWISE_PASSWORD. \
    Nodes that have a cluster-secret need it in SLOTWISE_CLUSTER_SECRET.")]
pub struct Options {
    /// A server, or any node of a cluster: redis://[USER:PASSWORD@]HOST[:PORT]
    url: String,
    /// It is made if need be, and must not hold a backup already
    folder: PathBuf,
    #[command(flatten)]
    surplus: Surplus,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    tls: Tls,
}

pub async fn run(options: Options) -> Result<(), Failure> {
    options.surplus.refuse()?;
    let source = endpoint(&options.url, PASSWORD_VARIABLE, &options.tls)?;
    let location = Location::folder(local_path(&options.folder)?)?;
    let (mut interrupts, display) = (Interrupts::catch()?, Display::default());
    let manifest = tokio::select! {
        outcome = backup(&source, &location, &display) => outcome.map_err(with_advice)?,
        () = interrupts.next() => return Err("interrupted; the folder holds no finished backup".into()),
    };
    drop(display);
    options.output.print(&as_json(&manifest), || {
        let (keys, files) = (counted(manifest.keys(), "key"), counted(manifest.parts.len() as u64, "file"));
        format!("Saved {keys} to {}: {} in {files}.", options.folder.display(), HumanBytes(manifest.bytes()))
    });
    Ok(())
}

/// Named as in the other commands' output. The stored manifest has a format of its own.
fn as_json(manifest: &Manifest) -> Value {
    let part = |Part { file, bytes, sha256, slots, keys, node, from_replica, taken_at }: &Part| {
        json!({
            "file": file, "bytes": bytes, "sha256": sha256, "slots": slots, "keys": keys,
            "node": node, "fromReplica": from_replica, "takenAt": taken_at,
        })
    };
    let parts: Vec<Value> = manifest.parts.iter().map(part).collect();
    json!({"startedAt": manifest.started_at, "finishedAt": manifest.finished_at, "parts": parts})
}
