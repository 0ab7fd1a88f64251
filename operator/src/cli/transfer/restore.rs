//! `slotwise restore`

use std::path::PathBuf;

use slotwise_transfer::{Archive, Endpoint, Location, Summary, restore};

use super::endpoint::{PASSWORD_VARIABLE, Surplus, Tls, endpoint, local_path};
use super::outcome::{Interrupts, Tolerance, losses, with_advice};
use crate::cli::Failure;
use crate::cli::output::Output;
use crate::cli::progress::Display;
use crate::local::AppendOnlyFile;
use crate::terminal::counted;

#[derive(clap::Args)]
#[command(after_help = "A password is taken from the URL, or else from SLOTWISE_PASSWORD.")]
pub struct Options {
    /// The folder of a backup, an RDB file, or an append-only file or its folder
    path: PathBuf,
    /// A server, or any node of a cluster: redis://[USER:PASSWORD@]HOST[:PORT]
    url: String,
    #[command(flatten)]
    surplus: Surplus,
    #[command(flatten)]
    tolerance: Tolerance,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    tls: Tls,
}

pub async fn run(options: Options) -> Result<(), Failure> {
    options.surplus.refuse()?;
    let target = endpoint(&options.url, PASSWORD_VARIABLE, &options.tls)?;
    let path = local_path(&options.path)?;
    let append_only = if path.join("manifest.json").exists() { None } else { AppendOnlyFile::at(path)? };
    let mut interrupts = Interrupts::catch()?;
    let display = Display::default();
    let replayed = match append_only {
        None => None,
        Some(file) => {
            display.line("Replaying the append-only file");
            tokio::select! {
                replayed = file.replay() => Some(replayed?),
                () = interrupts.next() => return Err("interrupted; nothing has been written".into()),
            }
        }
    };
    for warning in replayed.iter().flat_map(|replayed| &replayed.warnings) {
        display.line(warning);
    }
    let archive = match &replayed {
        Some(replayed) => Archive::RdbFile(replayed.path()),
        None if path.is_dir() => Archive::Backup(Location::folder(path)?),
        None => Archive::RdbFile(path.into()),
    };
    let summary = tokio::select! {
        outcome = restore(&archive, &target, options.tolerance.existing(), &display) => outcome.map_err(with_advice)?,
        () = interrupts.next() => return Err("interrupted; to finish the restore, repeat it with --replace".into()),
    };
    drop(display);
    let losses = losses(&summary.skipped_databases, summary.evicted_keys);
    options.output.print(&summary, || describe(&summary, &target, &losses));
    Ok(options.tolerance.judge(!losses.is_empty())?)
}

fn describe(summary: &Summary, target: &Endpoint, losses: &[String]) -> String {
    let (keys, libraries) = (counted(summary.keys, "key"), counted(summary.function_libraries, "function library"));
    let mut lines = vec![format!("Restored {keys} and {libraries} into {target}.")];
    lines.extend((summary.expired_keys > 0).then(|| format!("{} had expired.", counted(summary.expired_keys, "key"))));
    lines.extend_from_slice(losses);
    lines.join("\n")
}
