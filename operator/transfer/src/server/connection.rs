//! One logged-in connection. Every wait has a deadline.

use std::io;
use std::time::Duration;

use rustls::pki_types::ServerName;
use slotwise_resp::encode_request;
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt, BufReader, ReadHalf, WriteHalf};
use tokio::net::TcpStream;
use tokio_rustls::TlsConnector;

use super::{PATIENCE, Reply, nonsense, within};
use crate::{Endpoint, Error};

const CONNECT_DEADLINE: Duration = Duration::from_secs(10);
const BUFFER_BYTES: usize = 128 * 1024;

pub trait Socket: AsyncRead + AsyncWrite + Unpin + Send + Sync {}

impl<S: AsyncRead + AsyncWrite + Unpin + Send + Sync> Socket for S {}

pub struct Connection {
    pub endpoint: Endpoint,
    pub input: BufReader<ReadHalf<Box<dyn Socket>>>,
    pub output: Output,
}

pub struct Output(WriteHalf<Box<dyn Socket>>);

pub fn request(arguments: &[impl AsRef<[u8]>]) -> Vec<u8> {
    let mut bytes = Vec::new();
    encode_request(&mut bytes, arguments);
    bytes
}

impl Connection {
    pub async fn open(endpoint: &Endpoint) -> Result<Self, Error> {
        let unreachable = |cause| Error::Unreachable { node: endpoint.to_string(), cause };
        let (input, output) = tokio::io::split(within(CONNECT_DEADLINE, dial(endpoint)).await.map_err(unreachable)?);
        let input = BufReader::with_capacity(BUFFER_BYTES, input);
        let mut connection = Self { endpoint: endpoint.clone(), input, output: Output(output) };
        within(CONNECT_DEADLINE, async { Ok(connection.log_in().await) }).await.map_err(unreachable)??;
        Ok(connection)
    }

    /// Sends `count` requests and reads their replies, both at once, since a server may not read on until we do.
    pub async fn pipeline(&mut self, requests: &[u8], count: usize) -> Result<Vec<Reply>, Error> {
        let input = &mut self.input;
        let receive = async {
            let mut replies = Vec::with_capacity(count);
            for _ in 0..count {
                replies.push(within(PATIENCE, Reply::read(input)).await?);
            }
            Ok(replies)
        };
        let outcome = tokio::try_join!(self.output.send(requests), receive);
        outcome.map(|((), replies)| replies).map_err(|cause| self.broken(cause))
    }

    /// The reply may be a refusal.
    pub async fn ask(&mut self, arguments: &[&str]) -> Result<Reply, Error> {
        Ok(self.pipeline(&request(arguments), 1).await?.remove(0))
    }

    /// A refusal is an error, which names only the command.
    pub async fn call(&mut self, arguments: &[&str]) -> Result<Reply, Error> {
        match self.ask(arguments).await? {
            Reply::Error(reply) => Err(self.refused(arguments[0], reply)),
            reply => Ok(reply),
        }
    }

    pub fn broken(&self, cause: io::Error) -> Error {
        Error::Unreachable { node: self.endpoint.to_string(), cause }
    }

    pub fn refused(&self, what: impl Into<String>, reply: String) -> Error {
        Error::Refused { node: self.endpoint.to_string(), what: what.into(), reply }
    }
}

impl Output {
    pub async fn send(&mut self, bytes: &[u8]) -> io::Result<()> {
        for chunk in bytes.chunks(BUFFER_BYTES) {
            within(PATIENCE, self.0.write_all(chunk)).await?;
        }
        within(PATIENCE, self.0.flush()).await
    }
}

async fn dial(endpoint: &Endpoint) -> io::Result<Box<dyn Socket>> {
    let (host, port) = (endpoint.host.clone(), endpoint.port);
    let addresses = tokio::task::spawn_blocking(move || slotwise_names::resolve(&host, port)).await??;
    let socket = TcpStream::connect(&addresses[..]).await?;
    socket.set_nodelay(true)?;
    let Some(config) = endpoint.tls.clone() else { return Ok(Box::new(socket)) };
    let name = endpoint.tls_name.as_ref().unwrap_or(&endpoint.host);
    let name = ServerName::try_from(name.clone()).map_err(|_| nonsense(format!("{name:?} is no name for TLS")))?;
    Ok(Box::new(TlsConnector::from(config).connect(name, socket).await.map_err(with_remedy)?))
}

/// `openssl` makes such certificates unless it is told otherwise, and only OpenSSL's own clients take them.
fn with_remedy(error: io::Error) -> io::Error {
    let flaw = match error.to_string() {
        text if text.contains("CaUsedAsEndEntity") => "is marked as an authority",
        text if text.contains("UnsupportedCertVersion") => "is of X.509 version 1",
        _ => return error,
    };
    nonsense(format!(
        "the server's certificate {flaw}; give it one from: openssl req -x509 -key server.key -subj /CN=HOST \
         -addext basicConstraints=CA:FALSE -addext subjectAltName=DNS:HOST -CA ca.crt -CAkey ca.key -out server.crt"
    ))
}
