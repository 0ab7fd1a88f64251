//! `slotwise restart`: marks nodes as outdated, and follows the operator's rollout.

use std::time::Duration;

use kube::ResourceExt;
use serde_json::json;
use tokio::time::{sleep, timeout};

use super::Failure;
use super::progress::Display;
use super::remote::Remote;
use super::target::{Target, select};
use crate::api::{Phase, Role};
use crate::observation::Place;
use crate::terminal::counted;

const POLL: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Options {
    /// The cluster, unless there is only one
    name: Option<String>,
    /// Only this shard
    #[arg(long, value_name = "NUMBER", conflicts_with = "node")]
    shard: Option<u16>,
    /// Only this node, such as cache-0-1
    #[arg(long)]
    node: Option<String>,
    /// Ask for the restart, and do not wait for it
    #[arg(long)]
    no_wait: bool,
    /// Fail if it has not ended by then. The restart goes on
    #[arg(long, value_name = "SECONDS", conflicts_with = "no_wait")]
    timeout: Option<u32>,
    #[command(flatten)]
    target: Target,
}

pub async fn run(options: Options) -> Result<(), Failure> {
    let remote = options.target.reach(options.name.as_deref()).await?;
    let cluster = remote.cluster(options.name.as_deref()).await?;
    let name = cluster.name_any();
    if cluster.spec.paused {
        return Err(format!("{name} is paused, so nothing would be restarted; unset spec.paused").into());
    }
    let mut places = select(&cluster, options.shard, options.node.as_deref())?;
    let nodes: Vec<String> = places.iter().map(|place| format!("{name}-{place}")).collect();
    // Replicas first, or the operator might hand over to one that is marked a moment later.
    places.sort_by_cached_key(|place| {
        Place::of_nodes(&cluster).any(|(at, node)| at == *place && node.role == Some(Role::Primary))
    });
    for &place in &places {
        remote.request_restart(&cluster, place).await?;
    }
    if !options.no_wait {
        let limit = Duration::from_secs(options.timeout.unwrap_or(u32::MAX).into());
        let status = options.target.site().slotwise(&format!("status {name}"));
        let late = |_| format!("the restart has not ended yet, and goes on; see `{status}`");
        timeout(limit, follow(&remote, &name, &places)).await.map_err(late)??;
    }
    options.target.output.print(&json!({"name": name, "nodes": nodes, "done": !options.no_wait}), || {
        let verb = if options.no_wait { "Restarting" } else { "Restarted" };
        format!("{verb} {} of {name}", counted(nodes.len() as u64, "node"))
    });
    Ok(())
}

async fn follow(remote: &Remote, name: &str, places: &[Place]) -> Result<(), Failure> {
    let display = Display::default();
    let mut cluster = remote.cluster(Some(name)).await?;
    loop {
        // The marks before the status, which is then not from before the last node went.
        let awaiting = remote.awaiting_restart(&cluster).await?;
        let left = places.iter().filter(|place| awaiting.contains(place)).count();
        cluster = remote.cluster(Some(name)).await?;
        let status = cluster.status.clone().unwrap_or_default();
        let doing = match status.phase {
            Phase::Ready if left == 0 => return Ok(()),
            Phase::Ready => "Waiting for the operator to begin",
            _ => &status.message,
        };
        display.steps(places.len() - left, places.len(), doing);
        sleep(POLL).await;
    }
}
