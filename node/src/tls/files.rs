//! Reading the PEM files that the settings name.

use std::fmt::Display;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use slotwise_config::Settings;

/// A system's whole bundle takes about 200 KiB, or 300 files. These stop a path given by mistake.
const MAX_FILE_BYTES: u64 = 1 << 20;
const MAX_FOLDER_ENTRIES: usize = 1024;

#[derive(PartialEq)]
pub(super) struct Files {
    pub server: Pair,
    /// What the node shows when it calls another, if that differs.
    pub client: Option<Pair>,
    pub bundle: Option<File>,
    pub folder: Vec<File>,
}

#[derive(PartialEq)]
pub(super) struct Pair {
    pub certificate: File,
    pub key: File,
}

#[derive(PartialEq)]
pub(super) struct File {
    setting: &'static str,
    path: PathBuf,
    contents: Vec<u8>,
}

impl Files {
    pub fn read(settings: &Settings) -> Result<Self, String> {
        let server = Pair::read(("tls-cert-file", &settings.tls_cert_file), ("tls-key-file", &settings.tls_key_file))?;
        Ok(Self {
            server: server.ok_or("TLS needs tls-cert-file and tls-key-file")?,
            client: Pair::read(
                ("tls-client-cert-file", &settings.tls_client_cert_file),
                ("tls-client-key-file", &settings.tls_client_key_file),
            )?,
            bundle: settings.tls_ca_cert_file.as_ref().map(|path| File::read("tls-ca-cert-file", path)).transpose()?,
            folder: settings.tls_ca_cert_dir.as_deref().map_or(Ok(Vec::new()), read_folder)?,
        })
    }
}

type PathSetting<'a> = (&'static str, &'a Option<PathBuf>);

impl Pair {
    fn read(certificate: PathSetting<'_>, key: PathSetting<'_>) -> Result<Option<Self>, String> {
        match (certificate.1, key.1) {
            (None, None) => Ok(None),
            (Some(certificate_path), Some(key_path)) => Ok(Some(Self {
                certificate: File::read(certificate.0, certificate_path)?,
                key: File::read(key.0, key_path)?,
            })),
            _ => Err(format!("{} and {} go together", certificate.0, key.0)),
        }
    }
}

/// Hidden entries are left out, and with them the inner workings of a Kubernetes volume.
fn read_folder(folder: &Path) -> Result<Vec<File>, String> {
    const SETTING: &str = "tls-ca-cert-dir";
    let list = || folder.read_dir()?.take(MAX_FOLDER_ENTRIES + 1).collect::<io::Result<Vec<_>>>();
    let mut entries = list().map_err(|cause| fault(SETTING, folder, cause))?;
    if entries.len() > MAX_FOLDER_ENTRIES {
        return Err(fault(SETTING, folder, format_args!("it has more than {MAX_FOLDER_ENTRIES} entries")));
    }
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b".") && entry.path().is_file());
    entries.sort_by_key(|entry| entry.file_name());
    entries.iter().map(|entry| File::read(SETTING, &entry.path())).collect()
}

fn fault(setting: &str, path: &Path, cause: impl Display) -> String {
    format!("{setting} {path:?}: {cause}")
}

impl File {
    fn read(setting: &'static str, path: &Path) -> Result<Self, String> {
        let read = || {
            // Opening a pipe could wait for ever.
            if !path.metadata()?.is_file() {
                return Err(io::Error::other("it is not a regular file"));
            }
            let mut contents = Vec::new();
            if std::fs::File::open(path)?.take(MAX_FILE_BYTES + 1).read_to_end(&mut contents)? as u64 > MAX_FILE_BYTES {
                return Err(io::Error::other(format!("it is larger than {MAX_FILE_BYTES} bytes")));
            }
            Ok(contents)
        };
        Ok(Self { setting, path: path.to_owned(), contents: read().map_err(|cause| fault(setting, path, cause))? })
    }

    pub fn fault(&self, cause: impl Display) -> String {
        fault(self.setting, &self.path, cause)
    }

    /// The parser's own errors quote the file, which may hold a key, so they are not passed on.
    pub fn certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let found: Result<Vec<_>, _> = CertificateDer::pem_slice_iter(self.text().as_bytes()).collect();
        Ok(found.map_err(|_| self.fault("it is damaged or cut short"))?.into_iter().map(without_trust).collect())
    }

    /// As [`certificates`](Self::certificates), but at least one.
    pub fn required_certificates(&self) -> Result<Vec<CertificateDer<'static>>, String> {
        let found = self.certificates()?;
        let remedy = "if it is binary, convert it: openssl x509 -inform DER -in FILE -out new.crt";
        if found.is_empty() {
            Err(self.fault(format_args!("it holds no PEM certificate; {remedy}")))
        } else {
            Ok(found)
        }
    }

    pub fn key(&self) -> Result<PrivateKeyDer<'static>, String> {
        let text = self.text();
        let key =
            PrivateKeyDer::from_pem_slice(text.as_bytes()).ok().filter(|_| !text.contains("Proc-Type: 4,ENCRYPTED"));
        key.ok_or_else(|| {
            self.fault("it holds no unencrypted PEM private key; to make it one: openssl pkey -in FILE -out new.key")
        })
    }

    /// The contents as plain PEM, however an editor or OpenSSL has saved them.
    fn text(&self) -> String {
        let text = String::from_utf8_lossy(&slotwise_config::decoded(&self.contents)).replace('\u{feff}', "");
        let lines: Vec<&str> = text.split(['\r', '\n']).map(str::trim).collect();
        lines
            .join("\n")
            .replace(" TRUSTED CERTIFICATE-", " CERTIFICATE-")
            .replace(" X509 CERTIFICATE-", " CERTIFICATE-")
    }
}

/// A `TRUSTED CERTIFICATE` is followed by OpenSSL's notes on what it is trusted for.
fn without_trust(bytes: CertificateDer<'static>) -> CertificateDer<'static> {
    let notes_bytes = x509_parser::parse_x509_certificate(&bytes).map_or(0, |(notes, _)| notes.len());
    bytes[..bytes.len() - notes_bytes].to_vec().into()
}
