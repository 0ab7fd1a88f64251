//! How a transfer ends: by a signal, with an error that says what to do, or with keys left out.

use std::collections::BTreeMap;

use slotwise_transfer::{Error, Existing};
use tokio::signal::unix::{Signal, SignalKind, signal};

use super::endpoint::SECRET_VARIABLE;
use crate::terminal::{counted, shell_word};

/// What a `restore` or an `import` may accept.
#[derive(clap::Args)]
pub struct Tolerance {
    /// Write into a target that has keys, and replace those of the same name
    #[arg(long)]
    replace: bool,
    /// Succeed even if something was left out, such as a database that the target does not have
    #[arg(long)]
    allow_partial: bool,
}

impl Tolerance {
    pub fn existing(&self) -> Existing {
        if self.replace { Existing::Replace } else { Existing::Refuse }
    }

    pub fn judge(&self, is_partial: bool) -> Result<(), &'static str> {
        let complaint = "some data was left out, as listed; all else is in the target (--allow-partial accepts this)";
        if is_partial && !self.allow_partial { Err(complaint) } else { Ok(()) }
    }
}

pub fn losses(skipped_databases: &BTreeMap<u64, u64>, evicted_keys: u64) -> Vec<String> {
    let skipped = |(db, keys): (&u64, &u64)| {
        format!("Left out {} of database {db}, which the target does not have.", counted(*keys, "key"))
    };
    let evicted =
        (evicted_keys > 0).then(|| format!("The target evicted {} for lack of memory.", counted(evicted_keys, "key")));
    skipped_databases.iter().map(skipped).chain(evicted).collect()
}

pub fn with_advice(error: Error) -> String {
    let advice = match &error {
        Error::TargetNotEmpty { .. } => "--replace writes into it all the same".to_owned(),
        Error::BackupExists => "choose another folder".to_owned(),
        Error::SlotsMoving(_) => "if no reshard is running, try `redis-cli --cluster fix`".to_owned(),
        Error::Refused { reply, .. } if reply.starts_with("NOAUTH") => "--help says how to give a password".to_owned(),
        Error::Refused { node, reply, .. } if reply.contains("cluster-secret") => how_to_get_secret(node),
        _ => return error.to_string(),
    };
    format!("{}; {advice}", error.to_string().trim_end_matches('.'))
}

fn how_to_get_secret(node: &str) -> String {
    let (host, port) = node.rsplit_once(':').unwrap_or((node, ""));
    let (host, port) = (shell_word(host.trim_matches(['[', ']'])), shell_word(port));
    format!(
        "set {SECRET_VARIABLE} as follows, adding the -a and --tls options that the node needs:\n\n    \
        export {SECRET_VARIABLE}=\"$(redis-cli -h {host} -p {port} CONFIG GET cluster-secret | tail -1)\"\n"
    )
}

/// Ctrl-C and SIGTERM.
pub struct Interrupts([Signal; 2]);

impl Interrupts {
    pub fn catch() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?]))
    }

    pub async fn next(&mut self) {
        let [interrupt, terminate] = &mut self.0;
        tokio::select! {
            _ = interrupt.recv() => {}
            _ = terminate.recv() => {}
        }
    }
}
