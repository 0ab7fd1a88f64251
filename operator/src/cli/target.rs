//! The options that say where a command finds its cluster, and how it answers.

use std::path::PathBuf;
use std::sync::OnceLock;

use kube::config::{KubeConfigOptions, Kubeconfig};
use kube::{Client, Config, ResourceExt};

use super::Failure;
use super::output::Output;
use super::remote::Remote;
use super::shell;
use super::site::Site;
use crate::api::{NodeStatus, RedisCluster};
use crate::observation::Place;
use crate::terminal::shell_word;
use crate::{kubernetes, local};

#[derive(clap::Args)]
pub struct Target {
    /// By default, that of the kubectl context
    #[arg(short, long)]
    namespace: Option<String>,
    /// The kubectl context; by default, the current one
    #[arg(long)]
    context: Option<String>,
    /// By default, $KUBECONFIG or ~/.kube/config
    #[arg(long, value_name = "FILE")]
    kubeconfig: Option<PathBuf>,
    /// Use a cluster of `slotwise up`, instead of Kubernetes. It is the default while one runs in the state folder
    #[arg(long, conflicts_with_all = ["namespace", "context", "kubeconfig"])]
    local: bool,
    /// The folder that `slotwise up` was given
    #[arg(long, value_name = "FOLDER", default_value = ".slotwise", conflicts_with_all = ["namespace", "context", "kubeconfig"])]
    state: PathBuf,
    #[command(flatten)]
    pub output: Output,
    #[arg(skip)]
    is_local: OnceLock<bool>,
}

impl Target {
    /// `name` is that of the cluster, if one was given.
    pub async fn reach(&self, name: Option<&str>) -> Result<Remote, Failure> {
        let local = local::Remote { root: self.state.clone() };
        if *self.is_local.get_or_init(|| self.local || self.finds_in(&local, name)) {
            return Ok(Remote::Local(local));
        }
        let client = self.client().await.map_err(super::remote::no_kubernetes)?;
        let namespace = self.namespace.clone().unwrap_or_else(|| client.default_namespace().to_owned());
        Ok(Remote::Kubernetes(kubernetes::Remote { client, namespace }))
    }

    /// Whether that cluster runs here, and nothing says that Kubernetes is meant.
    fn finds_in(&self, local: &local::Remote, name: Option<&str>) -> bool {
        let is_plugin = shell::is_called(&std::env::args_os().collect::<Vec<_>>(), shell::PLUGIN);
        let means_kubernetes =
            is_plugin || self.namespace.is_some() || self.context.is_some() || self.kubeconfig.is_some();
        let is_named = |cluster: &RedisCluster| name.is_none_or(|name| cluster.name_any() == name);
        !means_kubernetes && local.clusters().is_ok_and(|clusters| clusters.iter().any(is_named))
    }

    /// A pod's own account is used only if nothing names a configuration.
    async fn client(&self) -> Result<Client, Failure> {
        let choice = KubeConfigOptions { context: self.context.clone(), ..KubeConfigOptions::default() };
        let is_set = |variable| std::env::var_os(variable).is_some_and(|value| !value.is_empty());
        let is_named = self.context.is_some() || is_set("KUBECONFIG");
        let config = match &self.kubeconfig {
            Some(file) => Config::from_custom_kubeconfig(Kubeconfig::read_from(file)?, &choice).await?,
            None if is_set("KUBERNETES_SERVICE_HOST") && !is_named => Config::infer().await?,
            None => Config::from_kubeconfig(&choice).await?,
        };
        Ok(Client::try_from(config)?)
    }

    pub fn site(&self) -> Site {
        if self.is_local.get().copied().unwrap_or(self.local) {
            return Site::Local { root: self.state.clone() };
        }
        let kubeconfig = self.kubeconfig.as_ref().map(|file| file.display().to_string());
        let given = [("--kubeconfig", &kubeconfig), ("--context", &self.context), ("-n", &self.namespace)];
        let flags =
            given.into_iter().filter_map(|(flag, value)| Some(format!(" {flag} {}", shell_word(value.as_ref()?))));
        Site::Kubernetes { flags: flags.collect() }
    }
}

/// The nodes of a shard, the one with a name, or all. There is at least one.
pub fn select(cluster: &RedisCluster, shard: Option<u16>, node: Option<&str>) -> Result<Vec<Place>, Failure> {
    let matches = |(place, it): &(Place, &NodeStatus)| {
        shard.is_none_or(|shard| shard == place.shard) && node.is_none_or(|node| node == it.name)
    };
    let places: Vec<Place> = Place::of_nodes(cluster).filter(matches).map(|(place, _)| place).collect();
    let missing = match (shard, node) {
        _ if !places.is_empty() => return Ok(places),
        (_, Some(node)) => format!("node named {node}; `slotwise status` lists them"),
        (Some(shard), _) => format!("shard {shard}; they count from 0"),
        (None, None) => "nodes yet".to_owned(),
    };
    Err(format!("{} has no {missing}", cluster.name_any()).into())
}
