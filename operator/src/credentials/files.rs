//! The keyring as nodes read it.

use std::collections::BTreeMap;

use super::users::UNRESTRICTED;
use super::{Keyring, OPERATOR_USER, REPLICATION_USER, password};

/// Contents by name.
pub type Files = BTreeMap<String, Vec<u8>>;

pub const CA: &str = "ca.crt";
pub const CERTIFICATE: &str = "tls.crt";
pub const KEY: &str = "tls.key";
const SETTINGS: &str = "secrets.conf";
const USERS: &str = "users.acl";

/// Nobody logs in as this user. The hash of its password is the revision of all the files.
pub const REVISION_USER: &str = "slotwise-revision";

/// The settings that point a node to the files: name, then file.
pub fn node_arguments(tls: bool) -> Vec<(&'static str, &'static str)> {
    let certificates = [("--tls-cert-file", CERTIFICATE), ("--tls-key-file", KEY), ("--tls-ca-cert-file", CA)];
    [("--include", SETTINGS), ("--aclfile", USERS)]
        .into_iter()
        .chain(certificates.into_iter().filter(|_| tls))
        .collect()
}

/// Sums up a node's credentials. The settings count separately, since they do not reload with the users.
pub fn fingerprint(revision: &str, settings: &[(&str, String)]) -> String {
    password::hash(&serde_json::json!([revision, settings]).to_string())
}

impl Keyring {
    /// The settings that change in a rotation.
    pub const SETTINGS: [&str; 2] = ["masterauth", "cluster-secret"];

    pub fn settings(&self) -> Vec<(&'static str, String)> {
        Self::SETTINGS
            .into_iter()
            .zip([self.internal.current().replication_password.clone(), self.cluster_secrets()])
            .collect()
    }

    /// The value of `cluster-secret`.
    pub fn cluster_secrets(&self) -> String {
        self.internal.accepted().map(|it| it.cluster_secret.as_str()).collect::<Vec<_>>().join(" ")
    }

    pub fn files(&self) -> Files {
        let mut files = self.unstamped_files();
        *files.entry(USERS).or_default() += &format!("user {REVISION_USER} off #{}\n", self.revision());
        files.into_iter().map(|(name, text)| (name.to_owned(), text.into_bytes())).collect()
    }

    pub fn revision(&self) -> String {
        password::hash(&serde_json::json!(self.unstamped_files()).to_string())
    }

    pub fn fingerprint(&self) -> String {
        fingerprint(&self.revision(), &self.settings())
    }

    /// Empty without TLS.
    pub fn trusted_authorities(&self) -> String {
        self.tls.iter().flat_map(|tls| tls.accepted()).map(|it| format!("{}\n", it.authorities.trim_end())).collect()
    }

    fn unstamped_files(&self) -> BTreeMap<&'static str, String> {
        let settings: String = self.settings().iter().map(|(name, value)| format!("{name} \"{value}\"\n")).collect();
        let settings = format!("masteruser {REPLICATION_USER}\n{settings}");
        let mut files = BTreeMap::from([(SETTINGS, settings), (USERS, self.acl())]);
        if let Some(identity) = self.identity() {
            files.insert(CA, self.trusted_authorities());
            files.insert(CERTIFICATE, identity.certificate.clone());
            files.insert(KEY, identity.key.clone());
        }
        files
    }

    fn acl(&self) -> String {
        let operator = password::rules(self.internal.accepted().map(|it| password::hash(&it.operator_password)));
        let replication = password::rules(self.internal.accepted().map(|it| password::hash(&it.replication_password)));
        let clients: String = self.accounts.iter().filter_map(|(name, account)| account.acl_line(name)).collect();
        format!(
            "user {OPERATOR_USER} on {operator} {UNRESTRICTED}\n\
             user {REPLICATION_USER} on {replication} {UNRESTRICTED}\n\
             {clients}"
        )
    }
}
