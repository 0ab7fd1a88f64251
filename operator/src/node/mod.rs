//! Talking to one node: over RESP, and over HTTP for its readiness. Every call has a deadline.

mod configure;
mod orders;
mod probe;
mod topology;

use std::time::Duration;

pub use configure::Configured;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Cmd, ConnectionAddr, FromRedisValue, IntoConnectionInfo, RedisConnectionInfo};

use crate::observation::{Address, Presence};

const DEADLINE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.detail().filter(|_| .0.code().is_some()).map_or_else(|| .0.to_string(), str::to_owned))]
    Command(#[from] redis::RedisError),
    #[error("its readiness check failed: {0}")]
    Readiness(std::io::Error),
    #[error("cannot read the line {0:?} of CLUSTER NODES")]
    Topology(String),
    #[error("it was not promoted in time")]
    NotPromoted,
    #[error("{0}")]
    SettingRefused(String),
}

pub struct Connection {
    address: Address,
    link: MultiplexedConnection,
}

impl Connection {
    pub async fn open(address: Address, password: Option<&str>) -> Result<Self, Error> {
        let target = ConnectionAddr::Tcp(address.ip.to_string(), address.port).into_connection_info()?;
        let client =
            redis::Client::open(target.set_redis_settings(RedisConnectionInfo::default().set_skip_set_lib_name()))?;
        let limits =
            AsyncConnectionConfig::new().set_connection_timeout(Some(DEADLINE)).set_response_timeout(Some(DEADLINE));
        let mut connection =
            Self { address, link: client.get_multiplexed_async_connection_with_config(&limits).await? };
        if let Some(password) = password {
            connection.call::<()>(redis::cmd("AUTH").arg(password)).await?;
        }
        Ok(connection)
    }

    async fn call<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, Error> {
        Ok(command.query_async(&mut self.link).await?)
    }
}

/// Asks a node for its report. One that fails to give it, for whatever reason, is silent.
pub async fn observe(address: Address, password: Option<&str>) -> Presence {
    match async { Connection::open(address, password).await?.report().await }.await {
        Ok(report) => Presence::Up(Box::new(report)),
        Err(error) => Presence::Silent { reason: error.to_string() },
    }
}

fn cluster(subcommand: &str) -> Cmd {
    let mut command = redis::cmd("CLUSTER");
    command.arg(subcommand);
    command
}
