//! A blocking client of another node, for handshakes and transfers.

mod answer;

use std::io::{self, BufReader, Write};
use std::time::Duration;

use slotwise_config::Settings;
use slotwise_resp::encode_request;

pub use self::answer::Answer;
use self::answer::{read_answer, read_line};
use super::Stream;
use super::secret::{Challenge, Secrets, Side, nonce};
use crate::node::Node;
use crate::tls::{Role, Tls};

const BUFFER_BYTES: usize = 128 * 1024;

pub struct Peer {
    pub reader: BufReader<Stream>,
}

impl Peer {
    /// `tls` is given to connect with TLS.
    pub fn connect(host: &str, port: u16, timeout: Duration, tls: Option<&Tls>) -> io::Result<Self> {
        let mut stream = Stream::connect(host, port, timeout)?;
        if let Some(tls) = tls {
            stream.secure(tls.session(Role::Caller(host))?);
            stream.shake_hands()?;
        }
        Ok(Self { reader: BufReader::with_capacity(BUFFER_BYTES, stream) })
    }

    /// Connects to a primary, or to the target of a slot migration.
    pub fn connect_for_replication(node: &Node, host: &str, port: u16, timeout: Duration) -> io::Result<Self> {
        Self::connect(host, port, timeout, node.settings().tls_replication.then_some(&node.tls))
    }

    pub fn stream(&mut self) -> &mut Stream {
        self.reader.get_mut()
    }

    /// Authenticates as one node to another.
    pub fn log_in(&mut self, settings: &Settings) -> io::Result<()> {
        Secrets::of(settings).map_or(Ok(()), |secrets| self.exchange_proofs(&secrets))?;
        match (&settings.masteruser[..], &settings.masterauth[..]) {
            (_, []) => Ok(()),
            ([], password) => self.expect(&[b"AUTH", password]).map(drop),
            (user, password) => self.expect(&[b"AUTH", user, password]).map(drop),
        }
    }

    fn exchange_proofs(&mut self, secrets: &Secrets) -> io::Result<()> {
        let stranger = |why: &str| io::Error::other(format!("the node there does not share our cluster-secret: {why}"));
        let mut ask = |subcommand: &[u8], value: &[u8]| match self.call(&[b"CLUSTER", subcommand, value])? {
            Answer::Text(text) => Ok(text),
            Answer::Error(text) => Err(stranger(&text)),
        };
        let caller = nonce();
        let callee = ask(b"CHALLENGE", &caller)?.as_bytes().try_into().map_err(|_| stranger("it sent no nonce"))?;
        let challenge = Challenge { caller, callee };
        let proof = ask(b"PROVE", secrets.prove(&challenge, Side::Caller).as_bytes())?;
        let is_member = secrets.accepts(&challenge, Side::Callee, proof.as_bytes());
        is_member.then_some(()).ok_or_else(|| stranger("its proof is wrong"))
    }

    pub fn send(&mut self, arguments: &[&[u8]]) -> io::Result<()> {
        let mut request = Vec::new();
        encode_request(&mut request, arguments);
        self.stream().write_all(&request)
    }

    pub fn call(&mut self, arguments: &[&[u8]]) -> io::Result<Answer> {
        self.send(arguments)?;
        self.answer()
    }

    /// As `call`, but a refusal is an error.
    pub fn expect(&mut self, arguments: &[&[u8]]) -> io::Result<String> {
        match self.call(arguments)? {
            Answer::Text(text) => Ok(text),
            Answer::Error(text) => {
                Err(io::Error::other(format!("{} was refused: {text}", arguments[0].escape_ascii())))
            }
        }
    }

    pub fn answer(&mut self) -> io::Result<Answer> {
        read_answer(&mut self.reader)
    }

    pub fn line(&mut self) -> io::Result<String> {
        read_line(&mut self.reader)
    }
}

pub fn is_timeout(error: &io::Error) -> bool {
    matches!(error.kind(), io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut)
}
