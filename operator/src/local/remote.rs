//! The clusters of `slotwise up` as another process sees them: by their folders and their ports.

use std::path::PathBuf;
use std::{fs, io};

use kube::ResourceExt;
use tokio::net::TcpStream;

use super::process::{self, PROXY_OFFSET, Process, RESTART_REQUEST};
use super::{Error, at, read_statuses, state, vault};
use crate::api::{NodeStatus, RedisCluster};
use crate::credentials::password;
use crate::node::{Login, Port};
use crate::observation::{Address, Member, Place, Presence};
use crate::platform::Members;

pub struct Remote {
    /// What `slotwise up` was given as `--state`.
    pub root: PathBuf,
}

impl Remote {
    pub fn clusters(&self) -> Result<Vec<RedisCluster>, Error> {
        if self.root.exists() { read_statuses(&self.root) } else { Ok(Vec::new()) }
    }

    fn path(&self, cluster: &RedisCluster, entry: impl ToString) -> PathBuf {
        self.root.join(cluster.name_any()).join(entry.to_string())
    }

    fn address(&self, cluster: &RedisCluster, place: Place) -> Option<Address> {
        Process::former_port(&self.path(cluster, place)).map(process::address_of)
    }

    pub fn members(&self, cluster: &RedisCluster) -> Members {
        let unasked = Member::unmanaged(Presence::Silent { reason: "it has not started".to_owned() });
        let member = |(place, node): (Place, &NodeStatus)| {
            (place, (Member { published: node.ready, ..unasked.clone() }, self.address(cluster, place)))
        };
        Place::of_nodes(cluster).map(member).collect()
    }

    pub fn login(&self, cluster: &RedisCluster) -> Result<Login, Error> {
        let path = self.path(cluster, state::CREDENTIALS);
        let unusable = |problem: String| Error::BadFile { path: path.clone(), problem };
        let keyring = vault::keyring_in(&path)?.ok_or_else(|| unusable("holds no credentials".to_owned()))?;
        keyring.login(&vault::names(), None).map_err(|error| unusable(error.to_string()))
    }

    pub fn password_file(&self, cluster: &RedisCluster) -> PathBuf {
        self.path(cluster, password::KEY)
    }

    pub async fn open(&self, cluster: &RedisCluster, place: Place, port: Port) -> io::Result<TcpStream> {
        let address = self.address(cluster, place).ok_or_else(|| io::Error::other("it has not started"))?;
        let number = match port {
            Port::Client => address.port,
            Port::Proxy => address.port.saturating_add(PROXY_OFFSET),
            Port::Admin => address.admin_port,
        };
        let stream = TcpStream::connect((address.ip, number)).await?;
        stream.set_nodelay(true)?;
        Ok(stream)
    }

    pub fn request_restart(&self, cluster: &RedisCluster, place: Place) -> Result<(), Error> {
        let path = self.path(cluster, place).join(RESTART_REQUEST);
        fs::write(&path, "").map_err(at(&path))
    }

    pub fn awaiting_restart(&self, cluster: &RedisCluster) -> Vec<Place> {
        let places = Place::of_nodes(cluster).map(|(place, _)| place);
        places.filter(|place| self.path(cluster, place).join(RESTART_REQUEST).exists()).collect()
    }
}
