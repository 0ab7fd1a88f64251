//! Talking to one node: over RESP, and over HTTP for its readiness. Every call has a deadline.

mod configure;
mod contents;
mod credentials;
mod orders;
mod probe;
mod topology;

use std::io;
use std::sync::Arc;
use std::time::Duration;

pub use configure::Configured;
pub use contents::Mark;
use redis::aio::MultiplexedConnection;
use redis::{AsyncConnectionConfig, Cmd, FromRedisValue, RedisConnectionInfo};
use rustls::ClientConfig;
use rustls::pki_types::ServerName;
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use crate::observation::{Address, Presence};

const DEADLINE: Duration = Duration::from_secs(3);

#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("{}", .0.detail().filter(|_| .0.code().is_some()).map_or_else(|| .0.to_string(), str::to_owned))]
    Command(#[from] redis::RedisError),
    #[error("{0}")]
    Connect(#[from] io::Error),
    #[error("its readiness check failed: {0}")]
    Readiness(io::Error),
    #[error("cannot read the line {0:?} of CLUSTER NODES")]
    Topology(String),
    #[error("it was not promoted in time")]
    NotPromoted,
    #[error("{0}")]
    SettingRefused(String),
}

impl Error {
    /// What every node does for a moment when it restarts.
    pub fn is_not_listening(&self) -> bool {
        match self {
            Self::Connect(error) | Self::Readiness(error) => {
                matches!(error.kind(), io::ErrorKind::ConnectionRefused | io::ErrorKind::ConnectionReset)
            }
            Self::Command(error) => error.is_connection_dropped(),
            _ => false,
        }
    }
}

/// How the operator gets into a cluster's nodes.
#[derive(Clone)]
pub struct Login {
    /// A user and its password.
    pub own: (String, String),
    /// Another, for nodes that refuse the first.
    pub fallback: Option<(String, String)>,
    /// With the name that a node's certificate must cover.
    pub tls: Option<(Arc<ClientConfig>, ServerName<'static>)>,
}

/// Those that a user's machine has a use for.
#[derive(Clone, Copy)]
pub enum Port {
    Client,
    Proxy,
    Admin,
}

pub struct Connection {
    address: Address,
    link: MultiplexedConnection,
}

impl Connection {
    pub async fn open(address: Address, login: &Login) -> Result<Self, Error> {
        let link = tokio::time::timeout(DEADLINE, dial(address, login)).await.map_err(io::Error::from)??;
        Self::log_in(link, address, login).await
    }

    /// For a node that is not reached at its address.
    pub async fn over(
        stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
        address: Address,
        login: &Login,
    ) -> Result<Self, Error> {
        let link = tokio::time::timeout(DEADLINE, greet(stream, login)).await.map_err(io::Error::from)??;
        Self::log_in(link, address, login).await
    }

    async fn log_in(link: MultiplexedConnection, address: Address, login: &Login) -> Result<Self, Error> {
        let mut connection = Self { address, link };
        match (connection.call::<()>(redis::cmd("AUTH").arg(&login.own)).await, &login.fallback) {
            (Err(_), Some(fallback)) => connection.call::<()>(redis::cmd("AUTH").arg(fallback)).await?,
            (outcome, _) => outcome?,
        }
        Ok(connection)
    }

    async fn call<T: FromRedisValue>(&mut self, command: &Cmd) -> Result<T, Error> {
        Ok(command.query_async(&mut self.link).await?)
    }
}

async fn dial(address: Address, login: &Login) -> Result<MultiplexedConnection, Error> {
    let stream = TcpStream::connect(address.client()).await?;
    stream.set_nodelay(true)?;
    greet(stream, login).await
}

async fn greet(
    stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static,
    login: &Login,
) -> Result<MultiplexedConnection, Error> {
    match login.tls.clone() {
        Some((config, name)) => speak(TlsConnector::from(config).connect(name, stream).await?).await,
        None => speak(stream).await,
    }
}

async fn speak(stream: impl AsyncRead + AsyncWrite + Unpin + Send + 'static) -> Result<MultiplexedConnection, Error> {
    let quiet = RedisConnectionInfo::default().set_skip_set_lib_name();
    let limits = AsyncConnectionConfig::new().set_response_timeout(Some(DEADLINE));
    let (link, driver) = MultiplexedConnection::new_with_config(&quiet, stream, limits).await?;
    // It ends when the link is dropped.
    tokio::spawn(driver);
    Ok(link)
}

/// Asks a node for its report. One that fails to give it, for whatever reason, is silent.
pub async fn observe(address: Address, login: &Login) -> Presence {
    match async { Connection::open(address, login).await?.report(probe::is_ready(address)).await }.await {
        Ok(report) => Presence::Up(Box::new(report)),
        Err(error) if error.is_not_listening() => Presence::Silent { reason: "it is starting or stopping".to_owned() },
        Err(error) => Presence::Silent { reason: error.to_string() },
    }
}

fn cluster(subcommand: &str) -> Cmd {
    let mut command = redis::cmd("CLUSTER");
    command.arg(subcommand);
    command
}
