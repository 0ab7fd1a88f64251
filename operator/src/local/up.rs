//! `slotwise up`: keeps a local cluster in line with a file until it is told to stop.

use std::path::PathBuf;
use std::time::Duration;

use kube::ResourceExt;
use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Instant, sleep};

use super::platform::Local;
use super::process::PROXY_OFFSET;
use super::state::State;
use super::watch::Watch;
use super::{Error, file};
use crate::api::{self, Phase, RedisCluster, RedisClusterStatus, Role};
use crate::credentials::CA;
use crate::pace::Pace;
use crate::reconcile::reconcile;
use crate::report;
use crate::terminal::{Look, say, shell_word};

/// How often the file and the processes are looked at between passes.
const TICK: Duration = Duration::from_millis(200);
/// Looking costs nothing here, and nothing else notices a changed secret.
const LONGEST_PAUSE: Duration = Duration::from_secs(2);

#[derive(clap::Args)]
pub struct Options {
    /// A YAML file with a RedisCluster
    file: PathBuf,
    /// Where nodes keep their data and logs
    #[arg(long, value_name = "FOLDER", default_value = ".slotwise")]
    state: PathBuf,
    /// The first port to try. Each node also listens 1000, 10000 and 20000 above its port
    #[arg(long, default_value_t = 7000, value_parser = clap::value_parser!(u16).range(1..=45000))]
    port: u16,
    /// Check the file, print it with its defaults, and start nothing
    #[arg(long)]
    dry_run: bool,
}

pub async fn up(options: Options) -> Result<(), Error> {
    let mut cluster = file::load(&options.file)?;
    file::check_settings(&options.file, &cluster.spec)?;
    if options.dry_run {
        say(format_args!("{:#}", serde_json::json!(cluster)));
        return Ok(());
    }
    cluster.metadata.generation = Some(1);
    let state = State::open(&options.state, &cluster.name_any(), cluster.spec.storage.is_some())?;
    let mut stop = StopSignals::listen().map_err(Error::Signals)?;
    // It says which replicas had every write, and who owned the slots.
    cluster.status = state.former_status()?;
    cluster.status = Some(report::starting(&cluster));
    state.write_status(&cluster)?;
    say(format_args!("Starting {}, with data and logs in {}", cluster.name_any(), state.folder().display()));
    mention_unused_fields(&cluster);
    let platform = Local::new(cluster.spec.clone(), state, options.port)?;
    cluster.spec.auth.enabled.then(|| platform.client_password()).transpose()?;
    let mut supervisor = Supervisor { file: Watch::new(options.file), cluster, platform, last_line: String::new() };
    tokio::select! {
        () = supervisor.run() => {}
        () = stop.next() => {}
    }
    say("Stopping the nodes; press Ctrl-C again to kill them");
    tokio::select! {
        () = supervisor.stop() => say("Stopped"),
        () = stop.next() => say("Killed"),
    }
    Ok(())
}

fn mention_unused_fields(RedisCluster { spec, .. }: &RedisCluster) {
    let fields = [
        ("image", spec.image.is_some()),
        ("podTemplate", !spec.pod_template.is_empty()),
        ("networkPolicy", spec.network_policy.is_some()),
        ("auth.secretName", spec.auth.secret_name.is_some()),
    ];
    for (field, _) in fields.into_iter().filter(|(_, set)| *set) {
        say(format_args!("Note: spec.{field} has no effect outside Kubernetes"));
    }
}

struct StopSignals([Signal; 3]);

impl StopSignals {
    fn listen() -> std::io::Result<Self> {
        Ok(Self([signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?, signal(SignalKind::hangup())?]))
    }

    async fn next(&mut self) {
        futures::future::select_all(self.0.iter_mut().map(|signal| Box::pin(signal.recv()))).await;
    }
}

struct Supervisor {
    file: Watch,
    cluster: RedisCluster,
    platform: Local,
    last_line: String,
}

impl Supervisor {
    async fn run(&mut self) {
        let mut pace = Pace::default();
        loop {
            let outcome = reconcile(&mut self.platform, &self.cluster).await;
            let changed = self.cluster.status.as_ref() != Some(&outcome.status);
            let due = Instant::now() + pace.after_pass(outcome.status.phase, changed).min(LONGEST_PAUSE);
            outcome.notices.iter().for_each(|notice| say(&notice.message));
            self.publish(outcome.status);
            loop {
                sleep(TICK).await;
                if self.follow_file() || self.platform.needs_attention() || Instant::now() >= due {
                    break;
                }
            }
        }
    }

    /// Replicas go first, so that no primary hands over to a node that is about to stop.
    async fn stop(&mut self) {
        let nodes = self.cluster.status.iter().flat_map(|status| &status.nodes);
        let primaries: Vec<&str> = nodes.filter(|it| it.role == Some(Role::Primary)).map(|it| &*it.name).collect();
        let name = self.cluster.name_any();
        self.platform.stop(|place| !primaries.contains(&&*format!("{name}-{place}"))).await;
    }

    fn publish(&mut self, status: RedisClusterStatus) {
        if self.cluster.status.as_ref() == Some(&status) {
            return;
        }
        let mut line = format!("{}: {}", status.phase, status.message);
        if let Some(reshard) = status.reshard.as_ref().filter(|_| status.phase == Phase::Resharding) {
            line += &format!(" ({} of {})", reshard.slots_moved, reshard.slots_total);
            let look = Look::of_output();
            line.extend(look.width.map(|_| format!("  {}", look.bar(reshard.slots_moved, reshard.slots_total))));
        }
        line.extend(self.connect_line(&status));
        self.cluster.status = Some(status);
        if let Err(error) = self.platform.state.write_status(&self.cluster) {
            say(format_args!("Cannot record the status: {error}"));
        }
        if line != self.last_line {
            say(&line);
            self.last_line = line;
        }
    }

    fn connect_line(&self, status: &RedisClusterStatus) -> Option<String> {
        let address = status.nodes.first().filter(|_| status.phase == Phase::Ready)?.address.as_ref()?;
        let port: u16 = address.rsplit_once(':')?.1.parse().ok()?;
        let mut flags = String::new();
        if self.cluster.spec.auth.enabled {
            flags += &format!(" -a {}", shell_word(&self.platform.client_password().ok()?));
        }
        if self.cluster.spec.tls.is_some() {
            let authorities = self.platform.state.credentials_folder().join(CA);
            flags += &format!(" --tls --cacert {}", shell_word(&authorities.to_string_lossy()));
        }
        let proxy_port = port + PROXY_OFFSET;
        Some(format!(
            "\n\n    redis-cli -c -p {port}{flags}\n\n\
             A client that knows nothing of clusters can use the proxy port:\n\n    redis-cli -p {proxy_port}{flags}\n"
        ))
    }

    /// Takes an edit on, and says whether there was one. A bad edit changes nothing.
    fn follow_file(&mut self) -> bool {
        let Some(edit) = self.file.poll() else { return false };
        match edit.map_err(|error| error.to_string()).and_then(|edited| self.admit(edited)) {
            Ok(edited) if edited.spec != self.cluster.spec || edited.annotations() != self.cluster.annotations() => {
                say("The file has changed");
                mention_unused_fields(&edited);
                self.platform.spec = edited.spec.clone();
                (self.cluster.spec, self.cluster.metadata.annotations) = (edited.spec, edited.metadata.annotations);
                self.cluster.metadata.generation = self.cluster.metadata.generation.map(|generation| generation + 1);
                true
            }
            Ok(_) => false,
            Err(complaint) => {
                say(format_args!("Keeping the cluster as it is: {complaint}"));
                false
            }
        }
    }

    fn admit(&self, edited: RedisCluster) -> Result<RedisCluster, String> {
        if edited.metadata.name != self.cluster.metadata.name {
            return Err("metadata.name cannot change".to_owned());
        }
        api::validate_change(&self.cluster.spec, &edited.spec).map_err(|error| error.to_string())?;
        Ok(edited)
    }
}
