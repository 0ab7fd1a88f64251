//! Reaches clusters and their nodes from the user's machine, wherever they run.

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::time::Duration;

use futures::future::join_all;
use futures::{StreamExt, stream};
use kube::ResourceExt;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::time::timeout;

use super::{Failure, admin};
use crate::api::RedisCluster;
use crate::node::{self, Connection, Login, Port};
use crate::observation::{Address, Host, Member, Observation, Place, Presence};
use crate::platform::Members;
use crate::{kubernetes, local};

/// For a node to answer, by way of the API server.
pub const DEADLINE: Duration = Duration::from_secs(5);
/// Each node that is asked costs the API server a connection.
pub const AT_ONCE: usize = 16;

pub trait Stream: AsyncRead + AsyncWrite + Unpin + Send {}
impl<S: AsyncRead + AsyncWrite + Unpin + Send> Stream for S {}

pub enum Remote {
    Kubernetes(kubernetes::Remote),
    Local(local::Remote),
}

pub fn no_kubernetes(cause: Failure) -> Failure {
    let mut text = cause.to_string();
    let innermost = std::iter::successors(cause.source(), |&error| error.source()).last();
    // What the API server said is all in the message already.
    let detail = innermost.filter(|error| error.is::<io::Error>()).map(ToString::to_string);
    text.extend(detail.filter(|detail| !text.contains(detail)).map(|detail| format!(": {detail}")));
    format!("cannot use Kubernetes: {text}\nFor a cluster of `slotwise up`, add --local").into()
}

impl Remote {
    /// The one with this name, or all. There is at least one.
    pub async fn clusters(&self, name: Option<&str>) -> Result<Vec<RedisCluster>, Failure> {
        let (mut clusters, place) = match self {
            Self::Kubernetes(it) => {
                let clusters = it.clusters(name).await.map_err(|error| no_kubernetes(error.into()))?;
                (clusters, format!("in namespace {}", it.namespace))
            }
            Self::Local(it) => (it.clusters()?, format!("running in {}", it.root.display())),
        };
        clusters.retain(|cluster| name.is_none_or(|name| cluster.name_any() == name));
        if clusters.is_empty() {
            let named = name.map(|name| format!(" named {name}")).unwrap_or_default();
            return Err(format!("there is no cluster{named} {place}").into());
        }
        Ok(clusters)
    }

    /// The one with this name, or the only one.
    pub async fn cluster(&self, name: Option<&str>) -> Result<RedisCluster, Failure> {
        let [only] = <[RedisCluster; 1]>::try_from(self.clusters(name).await?).map_err(|several| {
            format!(
                "name one of these clusters: {}",
                several.iter().map(|it| it.name_any()).collect::<Vec<_>>().join(", ")
            )
        })?;
        Ok(only)
    }

    pub async fn members(&self, cluster: &RedisCluster) -> Result<Members, Failure> {
        Ok(match self {
            Self::Kubernetes(it) => it.members(cluster).await?,
            Self::Local(it) => it.members(cluster),
        })
    }

    /// The operator's own.
    pub async fn login(&self, cluster: &RedisCluster) -> Result<Login, Failure> {
        Ok(match self {
            Self::Kubernetes(it) => it.login(cluster).await?,
            Self::Local(it) => it.login(cluster)?,
        })
    }

    pub async fn open(&self, cluster: &RedisCluster, place: Place, port: Port) -> io::Result<Box<dyn Stream>> {
        let stream: Box<dyn Stream> = match self {
            Self::Kubernetes(it) => Box::new(timeout(DEADLINE, it.open(cluster, place, port)).await??),
            Self::Local(it) => Box::new(timeout(DEADLINE, it.open(cluster, place, port)).await??),
        };
        Ok(stream)
    }

    pub async fn request_restart(&self, cluster: &RedisCluster, place: Place) -> Result<(), Failure> {
        match self {
            Self::Kubernetes(it) => Ok(it.request_restart(cluster, place).await?),
            Self::Local(it) => Ok(it.request_restart(cluster, place)?),
        }
    }

    pub async fn awaiting_restart(&self, cluster: &RedisCluster) -> Result<Vec<Place>, Failure> {
        Ok(match self {
            Self::Kubernetes(it) => it.awaiting_restart(cluster).await?,
            Self::Local(it) => it.awaiting_restart(cluster),
        })
    }

    pub async fn connect(
        &self,
        cluster: &RedisCluster,
        (place, address): (Place, Address),
        login: &Login,
    ) -> Result<Connection, node::Error> {
        Connection::over(self.open(cluster, place, Port::Client).await?, address, login).await
    }

    /// What the planner would be given, but for the platform's record of the shards.
    pub async fn observe(&self, cluster: &RedisCluster, login: &Login) -> Result<Observation, Failure> {
        let members = self.members(cluster).await?;
        let hosts = &self.hosts(&members).await;
        let ask = |(place, (mut member, address)): (Place, (Member, Option<Address>))| async move {
            member.host = member.host.map(|host| hosts.get(&host.name).cloned().unwrap_or(host));
            let Some(address) = address else { return Ok((place, member)) };
            let readiness = admin::is_ready(self, cluster, place);
            member.presence =
                match async { self.connect(cluster, (place, address), login).await?.report(readiness).await }.await {
                    Ok(report) => Presence::Up(Box::new(report)),
                    Err(node::Error::Connect(error)) if error.kind() == io::ErrorKind::PermissionDenied => {
                        return Err(error);
                    }
                    Err(error) => Presence::Silent { reason: error.to_string() },
                };
            Ok((place, member))
        };
        let answers: Vec<io::Result<_>> = stream::iter(members).map(ask).buffer_unordered(AT_ONCE).collect().await;
        let members = answers.into_iter().collect::<io::Result<_>>()?;
        Ok(Observation { members, bootstrapped: true, ..Observation::default() })
    }

    async fn hosts(&self, members: &Members) -> BTreeMap<String, Host> {
        let Self::Kubernetes(kubernetes) = self else { return BTreeMap::new() };
        let names: BTreeSet<&str> = members.values().filter_map(|(it, _)| Some(&*it.host.as_ref()?.name)).collect();
        let hosts = join_all(names.into_iter().map(|name| kubernetes.host(name))).await;
        hosts.into_iter().flatten().map(|host| (host.name.clone(), host)).collect()
    }
}
