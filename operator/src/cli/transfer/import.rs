//! `slotwise import`

use std::path::PathBuf;
use std::time::Duration;

use slotwise_transfer::{Clash, CutOver, Endpoint, Imported, import};
use tokio::sync::Notify;

use super::endpoint::{PASSWORD_VARIABLE, SOURCE_PASSWORD_VARIABLE, Tls, endpoint};
use super::outcome::{Interrupts, Tolerance, losses, with_advice};
use crate::cli::Failure;
use crate::cli::output::Output;
use crate::cli::progress::Display;
use crate::terminal::{counted, printable};

/// After Ctrl-C. A writer that was forgotten most likely shows itself in this time.
const QUIET_SECONDS: u64 = 2;
const SHOWN_CLASHES: usize = 20;
const ALL_DONE: &str = "No write is on its way. Point the clients at the target.";

#[derive(clap::Args)]
#[command(after_help = "To cut over, stop the sources' writers, press Ctrl-C once, and wait for the import to end.\n\
    Passwords are taken from the URLs, or else from SLOTWISE_SOURCE_PASSWORD and, for the target, SLOTWISE_PASSWORD.")]
pub struct Options {
    /// A server, any node of a cluster, or each server of a pool: redis://[USER:PASSWORD@]HOST[:PORT]
    #[arg(required = true, value_name = "SOURCE")]
    sources: Vec<String>,
    /// The target: a server, or any node of a cluster
    #[arg(long, value_name = "URL")]
    to: String,
    /// Cut over without Ctrl-C, once the sources have had no writes for this long
    #[arg(long, value_name = "SECONDS")]
    until_idle: Option<u32>,
    #[command(flatten)]
    tolerance: Tolerance,
    #[command(flatten)]
    output: Output,
    #[command(flatten)]
    tls: Tls,
    /// As --cacert, which is for the target
    #[arg(long, value_name = "FILE")]
    source_cacert: Option<PathBuf>,
    /// As --cert
    #[arg(long, value_name = "FILE", requires = "source_key")]
    source_cert: Option<PathBuf>,
    /// As --key
    #[arg(long, value_name = "FILE", requires = "source_cert")]
    source_key: Option<PathBuf>,
    /// As --tls-name
    #[arg(long, value_name = "NAME")]
    source_tls_name: Option<String>,
}

pub async fn run(options: Options) -> Result<(), Failure> {
    let Options { source_cacert: cacert, source_cert: cert, source_key: key, source_tls_name: tls_name, .. } = options;
    let source_tls = Tls { cacert, cert, key, tls_name };
    let sources = options.sources.iter().map(|url| endpoint(url, SOURCE_PASSWORD_VARIABLE, &source_tls));
    let sources: Vec<Endpoint> = sources.collect::<Result<_, _>>()?;
    let target = endpoint(&options.to, PASSWORD_VARIABLE, &options.tls)?;

    let (mut interrupts, display, request) = (Interrupts::catch()?, Display::default(), Notify::new());
    let give_up = async {
        if options.until_idle.is_none() {
            interrupts.next().await;
            display.line("Cutting over once the sources are idle and all has arrived. Ctrl-C again gives up.");
        }
        request.notify_one();
        interrupts.next().await;
    };
    let quiet = Duration::from_secs(options.until_idle.map_or(QUIET_SECONDS, u64::from));
    let cut_over = CutOver { request: request.notified(), quiet };
    let existing = options.tolerance.existing();
    let imported = tokio::select! {
        outcome = import(&sources, &target, existing, cut_over, &display) => outcome.map_err(with_advice)?,
        () = give_up => return Err("interrupted; the target lacks writes, so empty it before you import again".into()),
    };
    drop(display);
    let omissions = omissions(&imported);
    let rest = if omissions.is_empty() { ALL_DONE.to_owned() } else { omissions.join("\n") };
    options.output.print(&imported, || format!("{}\n{rest}", describe(&imported, &target)));
    Ok(options.tolerance.judge(!omissions.is_empty())?)
}

fn describe(imported: &Imported, target: &Endpoint) -> String {
    format!(
        "Imported {} and {} since: {target} has {} and {}.",
        counted(imported.sources.len() as u64, "snapshot"),
        counted(imported.writes, "write"),
        counted(imported.keys, "key"),
        counted(imported.function_libraries, "function library"),
    )
}

fn omissions(imported: &Imported) -> Vec<String> {
    let mut lines = losses(&imported.skipped_databases, imported.evicted_keys);
    for Clash { database, key, kept_from, left_on } in imported.clashing_keys.iter().take(SHOWN_CLASHES) {
        let place = if *database == 0 { String::new() } else { format!(" of database {database}") };
        lines.push(format!(
            "Clash: kept \"{key}\"{place} from {kept_from}, and left out that of {}.",
            left_on.join(", ")
        ));
    }
    if imported.clashing_keys.len() > SHOWN_CLASHES {
        let clashes = counted(imported.clashing_keys.len() as u64, "key");
        lines.push(format!("In all, {clashes} clash; with -o json each is listed."));
    }
    for name in &imported.clashing_libraries {
        lines.push(format!("Clash: kept the function library {} of the first source that has it.", printable(name)));
    }
    lines
}
