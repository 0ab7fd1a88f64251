//! The way into a cluster's nodes, for work outside its pass.

use std::net::SocketAddr;

use slotwise_transfer::Endpoint;

use super::attempts::Failure;
use crate::api::{NodeStatus, RedisCluster};
use crate::kubernetes::objects::{ADMIN_PORT, Blueprint};
use crate::kubernetes::operator::Context;
use crate::kubernetes::platform::Kubernetes;
use crate::node::{Connection, Login};
use crate::observation::Address;
use crate::platform::Vault;

pub struct Access {
    login: Login,
    cluster_secret: String,
}

impl Access {
    pub async fn read(context: &Context, cluster: &RedisCluster) -> Result<Self, Failure> {
        let blueprint = Blueprint::new(cluster, &context.node_image);
        let mut vault = Kubernetes::new(context, &blueprint);
        let keyring = vault.keyring().await?.ok_or_else(|| Failure::passing("the cluster has no credentials yet"))?;
        let login = keyring.login(&vault.names(), None).map_err(Failure::passing)?;
        Ok(Self { login, cluster_secret: keyring.cluster_secrets() })
    }

    pub async fn connect(&self, node: &NodeStatus) -> Result<Connection, Failure> {
        let client = address(node)?;
        let address = Address { ip: client.ip(), port: client.port(), admin_port: ADMIN_PORT };
        Ok(Connection::open(address, &self.login).await?)
    }

    /// A transfer finds the other nodes from one that is ready.
    pub fn endpoint(&self, nodes: &[NodeStatus]) -> Result<Endpoint, Failure> {
        let seed = address(nodes.iter().find(|it| it.ready).ok_or_else(|| Failure::passing("no node is ready"))?)?;
        let Login { own: (user, password), tls, .. } = self.login.clone();
        Ok(Endpoint {
            user: Some(user),
            password: Some(password),
            tls_name: tls.as_ref().map(|(_, name)| name.to_str().into_owned()),
            tls: tls.map(|(config, _)| config),
            cluster_secret: Some(self.cluster_secret.clone()),
            ..Endpoint::new(seed.ip().to_string(), seed.port())
        })
    }
}

fn address(node: &NodeStatus) -> Result<SocketAddr, Failure> {
    let address = node.address.as_ref().and_then(|address| address.parse().ok());
    address.ok_or_else(|| Failure::passing(format!("node {} has no address", node.name)))
}
