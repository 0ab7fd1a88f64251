//! How `backup`, `restore` and `import` are told of a server. No message repeats a URL, which may hold a password.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer};
use rustls::{ClientConfig, RootCertStore};
use slotwise_transfer::Endpoint;

pub const PASSWORD_VARIABLE: &str = "SLOTWISE_PASSWORD";
pub const SOURCE_PASSWORD_VARIABLE: &str = "SLOTWISE_SOURCE_PASSWORD";
pub const SECRET_VARIABLE: &str = "SLOTWISE_CLUSTER_SECRET";
const FORM: &str = "redis://[USER:PASSWORD@]HOST[:PORT], or rediss:// for TLS";
const DEFAULT_PORT: u16 = 6379;

#[derive(clap::Args)]
#[command(next_help_heading = "TLS, for rediss://")]
pub struct Tls {
    /// The authorities to trust; by default, those of the system
    #[arg(long, value_name = "FILE")]
    pub cacert: Option<PathBuf>,
    /// The certificate to show
    #[arg(long, value_name = "FILE", requires = "key")]
    pub cert: Option<PathBuf>,
    /// Its private key
    #[arg(long, value_name = "FILE", requires = "cert")]
    pub key: Option<PathBuf>,
    /// The name that every node's certificate has; by default, the node's own name or address
    #[arg(long, value_name = "NAME")]
    pub tls_name: Option<String>,
}

/// Takes the arguments that are too many, which clap would quote in its error.
#[derive(clap::Args)]
pub struct Surplus {
    #[arg(hide = true)]
    surplus: Vec<String>,
}

impl Surplus {
    pub fn refuse(&self) -> Result<(), &'static str> {
        if self.surplus.is_empty() { Ok(()) } else { Err("there are too many arguments; see --help") }
    }
}

/// Refuses a URL where a path belongs.
pub fn local_path(path: &Path) -> Result<&Path, &'static str> {
    if path.to_string_lossy().contains("://") { Err("a URL stands where a path belongs; see --help") } else { Ok(path) }
}

/// A password in the URL goes before that in the environment.
pub fn endpoint(url: &str, password_variable: &str, tls: &Tls) -> Result<Endpoint, String> {
    let (mut endpoint, has_tls) = parse(url).map_err(|flaw| format!("a server's URL {flaw}; its form is {FORM}"))?;
    let variable = |name: &str| std::env::var(name).ok().filter(|value| !value.is_empty());
    endpoint.password = endpoint.password.or(variable(password_variable));
    endpoint.cluster_secret = variable(SECRET_VARIABLE);
    if has_tls {
        (endpoint.tls, endpoint.tls_name) = (Some(Arc::new(tls.config()?)), tls.tls_name.clone());
    } else if tls.cacert.is_some() || tls.cert.is_some() || tls.tls_name.is_some() {
        return Err(format!("there are TLS options for {endpoint}, but its URL does not start with rediss://"));
    }
    Ok(endpoint)
}

fn parse(url: &str) -> Result<(Endpoint, bool), &'static str> {
    let (rest, has_tls) = match url.split_once("://") {
        Some(("redis" | "valkey", rest)) => (rest, false),
        Some(("rediss" | "valkeys", rest)) => (rest, true),
        _ => return Err("does not start with redis://"),
    };
    let (login, rest) = rest.rsplit_once('@').unwrap_or(("", rest));
    let (address, path) = rest.split_once('/').unwrap_or((rest, ""));
    if !matches!(path, "" | "0") {
        return Err("has a path, but all databases are copied");
    }
    let (host, port) = match address.rsplit_once(':').filter(|_| !address.ends_with(']')) {
        Some((host, port)) => (host, port.parse().map_err(|_| "has no valid port")?),
        None => (address, DEFAULT_PORT),
    };
    let is_name = !host.is_empty() && host.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-._".contains(&byte));
    let ipv6 = host.strip_prefix('[').and_then(|host| host.strip_suffix(']'));
    let mut endpoint = Endpoint::new(ipv6.or(is_name.then_some(host)).ok_or("has no valid host")?, port);
    // As for redis-cli, a lone word is the password.
    let (user, password) = login.split_once(':').unwrap_or(("", login));
    let decode = |text: &str| (!text.is_empty()).then(|| percent_decoded(text).ok_or("has a % that starts no escape"));
    (endpoint.user, endpoint.password) = (decode(user).transpose()?, decode(password).transpose()?);
    Ok((endpoint, has_tls))
}

fn percent_decoded(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok()?);
        bytes.extend_from_slice(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}

const NOT_VERSION_3: &str = "it is not a sound certificate of X.509 version 3; make one with: openssl req -x509 -key \
                             client.key -subj /CN=NAME -addext basicConstraints=CA:FALSE -CA ca.crt -CAkey ca.key";

impl Tls {
    fn config(&self) -> Result<ClientConfig, String> {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match &self.cacert {
            Some(file) => certificates(file)?,
            None => rustls_native_certs::load_native_certs().certs,
        });
        #[expect(deprecated, reason = "it lacks post-quantum key exchange, but is the one that the nodes have")]
        let builder = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()));
        let builder = builder.with_safe_default_protocol_versions().map_err(|cause| cause.to_string())?;
        let builder = builder.with_root_certificates(roots);
        let (Some(certificate), Some(key)) = (&self.cert, &self.key) else { return Ok(builder.with_no_client_auth()) };
        let private = PrivateKeyDer::from_pem_slice(&read_pem(key)?).map_err(|cause| unusable(key, cause))?;
        builder.with_client_auth_cert(certificates(certificate)?, private).map_err(|cause| match cause {
            rustls::Error::InvalidCertificate(_) => unusable(certificate, NOT_VERSION_3),
            _ => unusable(key, cause),
        })
    }
}

fn certificates(file: &Path) -> Result<Vec<CertificateDer<'static>>, String> {
    match CertificateDer::pem_slice_iter(&read_pem(file)?).collect::<Result<Vec<_>, _>>() {
        Ok(certificates) if certificates.is_empty() => {
            Err(unusable(file, "it holds no plain PEM certificate; to make it one: openssl x509 -in FILE -out new.crt"))
        }
        certificates => certificates.map_err(|cause| unusable(file, cause)),
    }
}

/// Without the byte order mark that some editors add.
fn read_pem(file: &Path) -> Result<Vec<u8>, String> {
    let contents = std::fs::read(file).map_err(|cause| unusable(file, cause))?;
    Ok(String::from_utf8_lossy(&contents).replace('\u{feff}', "").into_bytes())
}

fn unusable(file: &Path, cause: impl std::fmt::Display) -> String {
    format!("cannot use {}: {cause}", file.display())
}
