//! The certificate that all of a cluster's nodes, and the operator, present.

use std::fmt::Display;
use std::sync::Arc;
use std::time::Duration;

use k8s_openapi::jiff::Timestamp;
use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::ServerCertVerifier;
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::server::WebPkiClientVerifier;
use rustls::{ClientConfig, RootCertStore};
use serde::{Deserialize, Serialize};

use super::{CA, CERTIFICATE, Error, Files, KEY};

const BYTE_ORDER_MARK: char = '\u{feff}';

/// What a certificate is for.
pub struct Names {
    /// Every name that the operator's own certificates carry. The first is the one that any certificate needs.
    pub all: Vec<String>,
    pub cluster: String,
}

impl Names {
    /// A name that only a certificate for all the nodes covers.
    fn of_any_node(&self) -> Result<ServerName<'static>, Error> {
        ServerName::try_from(self.all[0].replace('*', "any")).map_err(unusable("the nodes' host name"))
    }
}

/// In PEM.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "camelCase")]
pub struct Identity {
    pub(super) authorities: String,
    pub(super) certificate: String,
    pub(super) key: String,
    /// Present if the operator is the authority.
    pub(super) authority_key: Option<String>,
}

impl Identity {
    /// Takes the user's files only if nodes could talk to each other with them.
    pub(super) fn supplied(files: &Files, names: &Names, now: Timestamp) -> Result<Self, Error> {
        let text = |name: &str| {
            let text = files.get(name).and_then(|bytes| String::from_utf8(bytes.clone()).ok());
            let text = text.map(|text| text.replace(BYTE_ORDER_MARK, ""));
            text.ok_or_else(|| Error::Unusable(format!("it needs the key `{name}`, in PEM")))
        };
        let identity =
            Self { authorities: text(CA)?, certificate: text(CERTIFICATE)?, key: text(KEY)?, authority_key: None };
        identity.verify(names, now)?;
        Ok(identity)
    }

    pub(super) fn is_self_issued(&self) -> bool {
        self.authority_key.is_some()
    }

    pub fn expires(&self) -> Option<Timestamp> {
        expiry(&self.certificate)
    }

    pub(super) fn verify(&self, names: &Names, now: Timestamp) -> Result<(), Error> {
        check_form(&certificates(&self.certificate, CERTIFICATE)?[0], names)?;
        let (_, name) = self.client(&self.authorities, names)?;
        let (chain, roots) = (certificates(&self.certificate, CERTIFICATE)?, Arc::new(roots(&self.authorities)?));
        let now = UnixTime::since_unix_epoch(Duration::from_secs(now.as_second().unsigned_abs()));
        let as_server = WebPkiServerVerifier::builder_with_provider(Arc::clone(&roots), provider())
            .build()
            .map_err(unusable(CA))?;
        as_server
            .verify_server_cert(&chain[0], &chain[1..], &name, &[], now)
            .map_err(unusable(format!("{CERTIFICATE} must be valid for {}", names.all[0])))?;
        let as_client = WebPkiClientVerifier::builder_with_provider(roots, provider()).build().map_err(unusable(CA))?;
        as_client
            .verify_client_cert(&chain[0], &chain[1..], now)
            .map_err(unusable(format!("{CERTIFICATE} must allow client auth, for nodes to call each other")))?;
        Ok(())
    }

    pub(super) fn client(
        &self,
        trusted: &str,
        names: &Names,
    ) -> Result<(Arc<ClientConfig>, ServerName<'static>), Error> {
        // The parser's own complaint may quote the key.
        let key = PrivateKeyDer::from_pem_slice(self.key.as_bytes())
            .map_err(|_| Error::Unusable(format!("{KEY} holds no private key in PEM")))?;
        let config = ClientConfig::builder_with_provider(provider())
            .with_safe_default_protocol_versions()
            .map_err(unusable("TLS"))?
            .with_root_certificates(roots(trusted)?)
            .with_client_auth_cert(certificates(&self.certificate, CERTIFICATE)?, key)
            .map_err(unusable(format!("{KEY} must be the key of {CERTIFICATE}")))?;
        Ok((Arc::new(config), names.of_any_node()?))
    }
}

#[allow(deprecated, reason = "it lacks post-quantum key exchange, but is the one that the nodes have")]
fn provider() -> Arc<CryptoProvider> {
    Arc::new(ring::default_provider())
}

/// `openssl` makes certificates that rustls refuses, unless it is told otherwise.
fn check_form(leaf: &[u8], names: &Names) -> Result<(), Error> {
    let flaw = match x509_parser::parse_x509_certificate(leaf) {
        Ok((_, leaf)) if leaf.version() != x509_parser::x509::X509Version::V3 => "is not of X.509 version 3",
        Ok((_, leaf)) if leaf.is_ca() => "is marked as an authority",
        _ => return Ok(()),
    };
    Err(Error::Unusable(format!(
        "{CERTIFICATE} {flaw}; make one with: openssl req -x509 -key {KEY} -subj /CN=nodes -addext \
         basicConstraints=CA:FALSE -addext 'subjectAltName=DNS:{}' -CA {CA} -CAkey ca.key -out {CERTIFICATE}",
        names.all[0]
    )))
}

/// Of the first certificate.
pub(super) fn expiry(pem: &str) -> Option<Timestamp> {
    let der = CertificateDer::from_pem_slice(pem.as_bytes()).ok()?;
    let (_, certificate) = x509_parser::parse_x509_certificate(&der).ok()?;
    Timestamp::from_second(certificate.validity().not_after.timestamp()).ok()
}

/// At least one.
fn certificates(pem: &str, file: &str) -> Result<Vec<CertificateDer<'static>>, Error> {
    let all = CertificateDer::pem_slice_iter(pem.as_bytes()).collect::<Result<Vec<_>, _>>().ok();
    let remedy =
        if pem.contains("TRUSTED CERTIFICATE") { "; convert it: openssl x509 -in FILE -out new.crt" } else { "" };
    let fault = || Error::Unusable(format!("{file} must hold certificates in PEM{remedy}"));
    all.filter(|all| !all.is_empty()).ok_or_else(fault)
}

fn roots(pem: &str) -> Result<RootCertStore, Error> {
    let mut roots = RootCertStore::empty();
    certificates(pem, CA)?.into_iter().try_for_each(|root| roots.add(root)).map_err(unusable(CA))?;
    Ok(roots)
}

/// Leaves out what follows a second colon: the time of the check, which would change the status with every pass.
fn unusable<E: Display>(what: impl Display) -> impl FnOnce(E) -> Error {
    move |cause| {
        let cause = cause.to_string();
        Error::Unusable(format!("{what}: {}", cause.split(": ").take(2).collect::<Vec<_>>().join(": ")))
    }
}
