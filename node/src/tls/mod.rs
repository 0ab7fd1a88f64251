//! TLS: the certificates in use, and the sessions that are made from them.
//!
//! A session keeps the certificates that it began with, so a reload concerns only later connections.

mod config;
mod files;
mod identity;
mod informal;
mod session;
mod verifier;

use std::io;
use std::net::{IpAddr, Ipv4Addr};
use std::sync::Arc;
use std::time::Duration;

pub use identity::{Summary, user_names};
use parking_lot::Mutex;
use rustls::pki_types::ServerName;
use rustls::{ClientConnection, ServerConnection};
pub use session::Session;
use slotwise_config::Settings;
use tracing::{info, warn};

use self::config::Configs;
use self::files::Files;
use crate::process::spawn;

/// A client that has not finished its handshake by then is closed.
pub const HANDSHAKE_TIMEOUT_MS: i64 = 10_000;

/// This node's part in a connection.
#[derive(Clone, Copy)]
pub enum Role<'a> {
    /// Accepted on `tls-port`.
    ClientPort,
    /// Accepted on the bus, where a certificate is always required.
    BusPort,
    /// Opened to this host.
    Caller(&'a str),
}

/// What the settings and their files gave at one moment.
pub struct Credentials {
    settings: Settings,
    files: Files,
    configs: Configs,
}

impl Credentials {
    /// `None` if nothing uses TLS.
    pub fn load(settings: &Settings) -> Result<Option<Self>, String> {
        let is_used = settings.tls_port != 0 || settings.tls_replication || settings.tls_cluster;
        is_used.then(|| Self::from_files(settings, Files::read(settings)?)).transpose()
    }

    fn from_files(settings: &Settings, files: Files) -> Result<Self, String> {
        let configs = Configs::build(settings, &files)?;
        info!("Loaded the TLS certificate with serial {}", configs.summary.serial);
        Ok(Self { settings: settings.clone(), files, configs })
    }
}

pub struct Tls(Mutex<Option<Arc<Credentials>>>);

impl Tls {
    pub fn new(settings: &Settings) -> Result<Self, String> {
        Ok(Self(Mutex::new(Credentials::load(settings)?.map(Arc::new))))
    }

    pub fn install(&self, credentials: Option<Credentials>) {
        *self.0.lock() = credentials.map(Arc::new);
    }

    fn current(&self) -> Option<Arc<Credentials>> {
        self.0.lock().clone()
    }

    /// Of the certificates in use: the server's, the client's and an authority's.
    pub fn summaries(&self) -> [Option<Summary>; 3] {
        let Some(credentials) = self.current() else { return Default::default() };
        let configs = &credentials.configs;
        [Some(configs.summary.clone()), configs.client_summary.clone(), configs.authority_summary.clone()]
    }

    pub fn session(&self, role: Role<'_>) -> io::Result<Session> {
        let is_off = || io::Error::other("TLS is off");
        let credentials = self.current().ok_or_else(is_off)?;
        let configs = &credentials.configs;
        let connection = match role {
            Role::ClientPort => ServerConnection::new(Arc::clone(&configs.client_port)).map(Into::into),
            Role::BusPort => ServerConnection::new(configs.bus_port.clone().ok_or_else(is_off)?).map(Into::into),
            Role::Caller(host) => {
                // The name is only passed on, for proxies that route by it. An address never is.
                let name = ServerName::try_from(host.to_owned()).unwrap_or(IpAddr::V4(Ipv4Addr::UNSPECIFIED).into());
                ClientConnection::new(Arc::clone(&configs.caller), name).map(Into::into)
            }
        };
        connection.map(Session::new).map_err(io::Error::other)
    }

    /// Starts following the files. Their contents are compared, which no way of replacing them can get past.
    pub fn watch(&'static self) -> io::Result<()> {
        spawn("certificates", move || {
            let (mut waited_seconds, mut last_failure) = (0u32, None);
            loop {
                std::thread::sleep(Duration::from_secs(1));
                waited_seconds = waited_seconds.saturating_add(1);
                let is_due = |it: &Arc<Credentials>| (1..=waited_seconds).contains(&it.settings.tls_reload_seconds);
                let Some(old) = self.current().filter(is_due) else { continue };
                let failure = self.refresh(&old).err();
                if let Some(cause) = failure.as_ref().filter(|_| failure != last_failure) {
                    warn!("Keeping the TLS certificates that are in use: {cause}");
                }
                (waited_seconds, last_failure) = (0, failure);
            }
        })
    }

    fn refresh(&self, old: &Arc<Credentials>) -> Result<(), String> {
        let files = Files::read(&old.settings)?;
        if files != old.files {
            let new = Arc::new(Credentials::from_files(&old.settings, files)?);
            // A `CONFIG SET` that came meanwhile wins.
            if let Some(current) = self.0.lock().as_mut().filter(|current| Arc::ptr_eq(current, old)) {
                *current = new;
            }
        }
        Ok(())
    }
}
