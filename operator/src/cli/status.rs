//! `slotwise status`.

use std::error::Error;
use std::path::PathBuf;

use kube::{Api, Client, ResourceExt};

use crate::api::{NodeStatus, RedisCluster, Role};
use crate::local;
use crate::slots::Slots;
use crate::terminal::say;

#[derive(clap::Args)]
pub struct Options {
    /// One cluster; by default, all
    name: Option<String>,
    /// By default, that of the current kubectl context
    #[arg(short, long)]
    namespace: Option<String>,
    /// Show what `slotwise up` runs, instead of Kubernetes
    #[arg(long, conflicts_with = "namespace")]
    local: bool,
    /// With --local: the folder that `slotwise up` was given
    #[arg(long, value_name = "FOLDER", default_value = ".slotwise", requires = "local")]
    state: PathBuf,
}

pub async fn show(options: Options) -> Result<(), Box<dyn Error>> {
    let (mut clusters, place) = if options.local {
        (local::read_statuses(&options.state)?, format!("running in {}", options.state.display()))
    } else {
        let hint = |error| format!("cannot use Kubernetes; for a cluster of `slotwise up`, add --local\n{error}");
        let client = Client::try_default().await.map_err(hint)?;
        let namespace = options.namespace.unwrap_or_else(|| client.default_namespace().to_owned());
        let list = Api::<RedisCluster>::namespaced(client, &namespace).list(&Default::default()).await.map_err(hint)?;
        (list.items, format!("in namespace {namespace}"))
    };
    clusters.retain(|cluster| options.name.is_none() || cluster.metadata.name == options.name);
    if clusters.is_empty() {
        let named = options.name.map(|name| format!(" named {name}")).unwrap_or_default();
        return Err(format!("there is no cluster{named} {place}").into());
    }
    say(clusters.iter().map(describe).collect::<Vec<_>>().join("\n\n"));
    Ok(())
}

fn describe(cluster: &RedisCluster) -> String {
    let name = cluster.name_any();
    let Some(status) = &cluster.status else { return format!("{name} has no status yet. Is the operator running?") };
    let mut lines = vec![format!("{name}: {}, {} nodes ready", status.phase, status.ready), status.message.clone()];
    if let Some(it) = &status.reshard {
        lines.push(format!("To {} shard(s): {} of {} slots moved", it.to_shards, it.slots_moved, it.slots_total));
    }
    let header = ["NODE", "ROLE", "READY", "ADDRESS", "SLOTS"].map(str::to_owned);
    let rows: Vec<[String; 5]> = [header].into_iter().chain(status.nodes.iter().map(row)).collect();
    let width = |column: usize| rows.iter().map(|row| row[column].len()).max().unwrap_or(0) + 2;
    lines.push(String::new());
    for row in &rows {
        let cells = row.iter().enumerate().map(|(column, cell)| format!("{cell:0$}", width(column)));
        lines.push(cells.collect::<String>().trim_end().to_owned());
    }
    lines.join("\n")
}

fn row(node: &NodeStatus) -> [String; 5] {
    let slots = node.slots.as_ref().and_then(|text| text.parse::<Slots>().ok());
    [
        node.name.clone(),
        node.role.map_or("-", Role::as_str).to_owned(),
        if node.ready { "yes" } else { "no" }.to_owned(),
        node.address.clone().unwrap_or_else(|| "-".to_owned()),
        slots.map(|slots| format!("{} ({slots})", slots.len())).unwrap_or_default(),
    ]
}
