//! From settings and files to rustls's configurations.

use std::sync::Arc;

use rustls::client::Resumption;
use rustls::crypto::CryptoProvider;
use rustls::pki_types::CertificateDer;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::version::{TLS12, TLS13};
use rustls::{ClientConfig, Error, RootCertStore, ServerConfig, SupportedCipherSuite, SupportedProtocolVersion};
use slotwise_config::{ClientCertificates, Settings};

use super::Summary;
use super::files::{Files, Pair};
use super::informal::Informal;
use super::verifier::{Callers, Trust};
use crate::clock;

const UNUSABLE_KEY: &str = "it is not a key of RSA with 2048 to 4096 bits, P-256, P-384 or Ed25519; to make one: openssl \
                            genpkey -algorithm EC -pkeyopt ec_paramgen_curve:P-256 -out new.key";

/// None of them resumes sessions, so each connection is checked against the authorities of its time.
pub(super) struct Configs {
    pub client_port: Arc<ServerConfig>,
    pub bus_port: Option<Arc<ServerConfig>>,
    pub caller: Arc<ClientConfig>,
    pub summary: Summary,
    pub client_summary: Option<Summary>,
    /// Of the authority that expires first.
    pub authority_summary: Option<Summary>,
}

impl Configs {
    pub fn build(settings: &Settings, files: &Files) -> Result<Self, String> {
        let (provider, versions) = (provider(&settings.tls_ciphersuites)?, versions(&settings.tls_protocols)?);
        let roots = Arc::new(roots(files)?);
        let checks_peers = settings.tls_auth_clients != ClientCertificates::Ignored
            || settings.tls_replication
            || settings.tls_cluster;
        if checks_peers && roots.is_empty() {
            return Err("tls-auth-clients, tls-replication and tls-cluster need a certificate in tls-ca-cert-file or \
                        tls-ca-cert-dir"
                .into());
        }
        let (identity, summary) = load_identity(&files.server, &provider)?;
        let client = files.client.as_ref().map(|pair| load_identity(pair, &provider)).transpose()?;
        let (client_identity, client_summary) = client.unzip();
        let client_identity = client_identity.unwrap_or_else(|| Arc::clone(&identity));

        let algorithms = provider.signature_verification_algorithms;
        let trust = Arc::new(Trust { roots: Arc::clone(&roots), authorities: authorities(files), algorithms });
        let server = |certificates| {
            let verifier = WebPkiClientVerifier::builder_with_provider(Arc::clone(&roots), Arc::clone(&provider));
            let verifier = match certificates {
                ClientCertificates::Required => verifier.build(),
                ClientCertificates::Optional => verifier.allow_unauthenticated().build(),
                ClientCertificates::Ignored => Ok(WebPkiClientVerifier::no_client_auth()),
            };
            let verifier = Callers { trust: Arc::clone(&trust), webpki: verifier.map_err(|cause| cause.to_string())? };
            let mut config = ServerConfig::builder_with_provider(Arc::clone(&provider))
                .with_protocol_versions(&versions)
                .map_err(|cause| cause.to_string())?
                .with_client_cert_verifier(Arc::new(verifier))
                .with_cert_resolver(identity.clone());
            config.ignore_client_order = settings.tls_prefer_server_ciphers;
            config.session_storage = Arc::new(NoServerSessionStorage {});
            config.send_tls13_tickets = 0;
            Ok::<_, String>(Arc::new(config))
        };
        let mut caller = ClientConfig::builder_with_provider(Arc::clone(&provider))
            .with_protocol_versions(&versions)
            .map_err(|cause| cause.to_string())?
            .dangerous()
            .with_custom_certificate_verifier(trust.clone())
            .with_client_cert_resolver(client_identity);
        caller.resumption = Resumption::disabled();
        Ok(Self {
            client_port: server(settings.tls_auth_clients)?,
            bus_port: settings.tls_cluster.then(|| server(ClientCertificates::Required)).transpose()?,
            caller: Arc::new(caller),
            summary,
            client_summary,
            authority_summary: trust
                .authorities
                .iter()
                .filter_map(|it| Summary::of(it))
                .min_by_key(|it| it.expiry_seconds),
        })
    }
}

/// `tls-ciphersuites` chooses among the suites of TLS 1.3, and orders them.
fn provider(wanted: &str) -> Result<Arc<CryptoProvider>, String> {
    #[expect(deprecated, reason = "ring has no post-quantum key exchange, which docs/security.md says")]
    let mut provider = rustls::crypto::ring::default_provider();
    if !wanted.is_empty() {
        let (modern, older): (Vec<SupportedCipherSuite>, _) =
            provider.cipher_suites.iter().partition(|suite| suite.tls13().is_some());
        let named = |name: &str| {
            let name = name.replacen("TLS_", "TLS13_", 1);
            modern.iter().copied().find(|suite| suite.suite().as_str() == Some(name.as_str()))
        };
        let chosen: Vec<_> = wanted.split(':').filter_map(named).collect();
        if chosen.is_empty() {
            return Err("tls-ciphersuites names no suite that is offered".into());
        }
        provider.cipher_suites = [chosen, older].concat();
    }
    Ok(Arc::new(provider))
}

fn versions(wanted: &str) -> Result<Vec<&'static SupportedProtocolVersion>, String> {
    let mut versions = Vec::new();
    for name in if wanted.is_empty() { "TLSv1.2 TLSv1.3" } else { wanted }.split(' ') {
        match name.to_ascii_lowercase().as_str() {
            "tlsv1" | "tlsv1.1" => {}
            "tlsv1.2" => versions.push(&TLS12),
            "tlsv1.3" => versions.push(&TLS13),
            _ => return Err(format!("tls-protocols: {name:?} is not a version of TLS")),
        }
    }
    if versions.is_empty() { Err("tls-protocols must include TLSv1.2 or TLSv1.3".into()) } else { Ok(versions) }
}

fn roots(files: &Files) -> Result<RootCertStore, String> {
    let mut roots = RootCertStore::empty();
    let bundle = files.bundle.iter().map(|file| (file, file.required_certificates()));
    for (file, certificates) in bundle.chain(files.folder.iter().map(|file| (file, file.certificates()))) {
        certificates?.into_iter().try_for_each(|it| roots.add(it)).map_err(|cause| file.fault(cause))?;
    }
    Ok(roots)
}

fn authorities(files: &Files) -> Vec<CertificateDer<'static>> {
    files.bundle.iter().chain(&files.folder).flat_map(|file| file.certificates().unwrap_or_default()).collect()
}

fn load_identity(pair: &Pair, provider: &CryptoProvider) -> Result<(Arc<SingleCertAndKey>, Summary), String> {
    let chain = pair.certificate.required_certificates()?;
    let summary = Summary::of(&chain[0]).ok_or_else(|| pair.certificate.fault("the certificate is malformed"))?;
    if summary.expiry_seconds < clock::now_seconds() {
        return Err(pair.certificate.fault("the certificate has expired"));
    }
    let key = provider.key_provider.load_private_key(pair.key.key()?).map_err(|_| pair.key.fault(UNUSABLE_KEY))?;
    let certified = CertifiedKey::new(chain, key);
    let is_its_key = match Informal::parse(&certified.cert[0]) {
        Some(informal) => certified.key.public_key().is_some_and(|key| *key == *informal.public_key()),
        None => match certified.keys_match() {
            Ok(()) => true,
            Err(Error::InconsistentKeys(_)) => false,
            Err(cause) => return Err(pair.certificate.fault(format_args!("it is not a usable certificate ({cause})"))),
        },
    };
    if !is_its_key {
        return Err(pair.key.fault("it is not the certificate's key"));
    }
    Ok((Arc::new(certified.into()), summary))
}
