//! Certificates for tests and benchmarks, made on the spot.

use std::net::TcpStream;
use std::os::unix::fs::symlink;
use std::path::PathBuf;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use redis::{ClientTlsConfig, TlsCertificates};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};
use tempfile::TempDir;

use crate::PATIENCE;

const FILES: [&str; 3] = ["tls.crt", "tls.key", "ca.crt"];

pub struct Authority(CertifiedIssuer<'static, KeyPair>);

/// A certificate and its key, as PEM.
#[derive(Clone)]
pub struct Identity {
    pub certificate: String,
    pub key: String,
}

impl Default for Authority {
    fn default() -> Self {
        let mut parameters = CertificateParams::default();
        parameters.distinguished_name.push(DnType::CommonName, format!("authority {}", fastrand::u64(..)));
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        Self(CertifiedIssuer::self_signed(parameters, KeyPair::generate().unwrap()).unwrap())
    }
}

impl Authority {
    pub fn pem(&self) -> String {
        self.0.pem()
    }

    /// For a server on loopback, or a client.
    pub fn issue(&self, common_name: &str) -> Identity {
        self.issue_with(common_name, |_| {})
    }

    pub fn issue_with(&self, common_name: &str, adjust: impl FnOnce(&mut CertificateParams)) -> Identity {
        let mut parameters = CertificateParams::new(["127.0.0.1".to_owned(), "localhost".to_owned()]).unwrap();
        parameters.distinguished_name.push(DnType::CommonName, common_name);
        parameters.is_ca = IsCa::ExplicitNoCa;
        adjust(&mut parameters);
        let key = KeyPair::generate().unwrap();
        Identity { certificate: parameters.signed_by(&key, &self.0).unwrap().pem(), key: key.serialize_pem() }
    }

    /// What a client needs to trust this authority, and to show `identity`.
    pub fn client(&self, identity: Option<&Identity>) -> TlsCertificates {
        let client_tls = identity.cloned().map(|Identity { certificate, key }| ClientTlsConfig {
            client_cert: certificate.into(),
            client_key: key.into(),
        });
        TlsCertificates { client_tls, root_cert: Some(self.pem().into()) }
    }
}

/// An authority, and a folder with a server's files, laid out as Kubernetes mounts a Secret.
pub struct Certificates {
    pub authority: Authority,
    folder: TempDir,
}

impl Default for Certificates {
    fn default() -> Self {
        let certificates = Self { authority: Authority::default(), folder: TempDir::new().unwrap() };
        certificates.replace(&certificates.authority.issue("server"), &certificates.authority.pem());
        FILES.iter().for_each(|name| symlink(format!("..data/{name}"), certificates.path(name)).unwrap());
        certificates
    }
}

impl Certificates {
    /// Of `tls.crt`, `tls.key` or `ca.crt`.
    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    /// The options that give a server these files.
    pub fn settings(&self) -> String {
        let [certificate, key, authorities] = FILES.map(|name| self.path(name).display().to_string());
        format!("--tls-cert-file {certificate} --tls-key-file {key} --tls-ca-cert-file {authorities}")
    }

    /// Replaces all the files at once, by swapping one link.
    pub fn replace(&self, identity: &Identity, authorities: &str) {
        let version = self.path(&format!("..{}", fastrand::u64(..)));
        std::fs::create_dir(&version).unwrap();
        for (name, contents) in FILES.iter().zip([identity.certificate.as_str(), &identity.key, authorities]) {
            std::fs::write(version.join(name), contents).unwrap();
        }
        symlink(version, self.path("..next")).unwrap();
        std::fs::rename(self.path("..next"), self.path("..data")).unwrap();
    }

    pub fn for_client(&self) -> TlsCertificates {
        self.authority.client(Some(&self.authority.issue("client")))
    }

    /// For any number of raw connections.
    pub fn client_config(&self) -> Arc<ClientConfig> {
        let (Identity { certificate, key }, mut roots) = (self.authority.issue("client"), RootCertStore::empty());
        roots.add(self.authority.0.der().clone()).unwrap();
        let chain = vec![CertificateDer::from_pem_slice(certificate.as_bytes()).unwrap()];
        let key = PrivateKeyDer::from_pem_slice(key.as_bytes()).unwrap();
        #[expect(deprecated, reason = "it takes the same provider as the redis crate")]
        let builder = ClientConfig::builder();
        Arc::new(builder.with_root_certificates(roots).with_client_auth_cert(chain, key).unwrap())
    }

    /// A raw connection to a port on loopback. Its first read or write shakes hands.
    pub fn open(&self, port: u16) -> StreamOwned<ClientConnection, TcpStream> {
        let socket = TcpStream::connect(("127.0.0.1", port)).unwrap();
        socket.set_read_timeout(Some(PATIENCE)).unwrap();
        socket.set_write_timeout(Some(PATIENCE)).unwrap();
        StreamOwned::new(ClientConnection::new(self.client_config(), "localhost".try_into().unwrap()).unwrap(), socket)
    }
}
