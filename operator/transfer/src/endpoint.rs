//! Where a server is, and how to get in.

use std::fmt;
use std::sync::Arc;

use rustls::ClientConfig;

/// One server, or any node of a cluster. `Debug` and `Display` give only the address.
#[derive(Clone)]
pub struct Endpoint {
    pub host: String,
    pub port: u16,
    pub user: Option<String>,
    pub password: Option<String>,
    pub tls: Option<Arc<ClientConfig>>,
    /// The name that every node's certificate must have. By default, the name or address that the node is known by.
    pub tls_name: Option<String>,
    /// The `cluster-secret` setting, without which such nodes give no snapshot.
    pub cluster_secret: Option<String>,
}

impl Endpoint {
    pub fn new(host: impl Into<String>, port: u16) -> Self {
        Self { host: host.into(), port, user: None, password: None, tls: None, tls_name: None, cluster_secret: None }
    }

    /// Another node, with the same credentials.
    pub(crate) fn beside(&self, host: &str, port: u16) -> Self {
        Self { host: host.to_owned(), port, ..self.clone() }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { host, port, .. } = self;
        if host.contains(':') { write!(formatter, "[{host}]:{port}") } else { write!(formatter, "{host}:{port}") }
    }
}

impl fmt::Debug for Endpoint {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, formatter)
    }
}
