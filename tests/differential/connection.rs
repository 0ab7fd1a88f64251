//! A strict client. Unlike a library, it keeps every difference between replies, such as the kinds of null.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{Shutdown, TcpStream};

use slotwise_resp::encode_request;
use slotwise_resp::number::parse_integer;
use slotwise_tests::{PATIENCE, Server};

/// A reply, with the byte that marks its type.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub enum Frame {
    Text(u8, Vec<u8>),
    /// A map's names and values alternate.
    Items(u8, Vec<Frame>),
    Null(u8),
}

impl Frame {
    /// Whether Valkey keeps the sign of a score of zero depends on the encoding.
    fn scalar(marker: u8, bytes: &[u8]) -> Self {
        Self::Text(marker, if bytes == b"-0" { b"0".into() } else { bytes.into() })
    }

    /// Empty for an aggregate.
    pub fn bytes(&self) -> &[u8] {
        if let Self::Text(_, bytes) = self { bytes } else { &[] }
    }

    pub fn text(&self) -> String {
        String::from_utf8_lossy(self.bytes()).into()
    }

    /// Empty for anything but an aggregate.
    pub fn items(&self) -> &[Self] {
        if let Self::Items(_, items) = self { items } else { &[] }
    }

    pub fn integer(&self) -> Option<i64> {
        if let Self::Text(b':', digits) = self { parse_integer(digits) } else { None }
    }

    pub fn is_error(&self) -> bool {
        matches!(self, Self::Text(b'-', _))
    }
}

impl fmt::Debug for Frame {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Text(marker, bytes) => write!(formatter, "{}{}", char::from(*marker), shown(&[bytes])),
            Self::Items(marker, items) => write!(formatter, "{}{items:?}", char::from(*marker)),
            Self::Null(marker) => write!(formatter, "{}null", char::from(*marker)),
        }
    }
}

/// As `redis-cli` takes them, except that long ones are cut.
pub fn shown(arguments: &[impl AsRef<[u8]>]) -> String {
    let quoted = |bytes: &[u8]| format!("\"{}\"", bytes[..bytes.len().min(300)].escape_ascii());
    arguments.iter().map(|argument| quoted(argument.as_ref())).collect::<Vec<_>>().join(" ")
}

pub struct Connection(BufReader<TcpStream>);

impl Connection {
    pub fn open(server: &Server) -> Self {
        let stream = TcpStream::connect(server.address()).unwrap();
        stream.set_nodelay(true).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        Self(BufReader::new(stream))
    }

    #[track_caller]
    pub fn ask(&mut self, line: &str) -> Frame {
        self.call(&line.split(' ').collect::<Vec<_>>())
    }

    #[track_caller]
    pub fn call(&mut self, arguments: &[impl AsRef<[u8]>]) -> Frame {
        match self.send(arguments).and_then(|()| self.receive()) {
            Ok(reply) => reply,
            Err(cause) => panic!("no reply to {}: {cause}", shown(arguments)),
        }
    }

    pub fn send(&mut self, arguments: &[impl AsRef<[u8]>]) -> io::Result<()> {
        let mut request = Vec::new();
        encode_request(&mut request, arguments);
        self.0.get_mut().write_all(&request)
    }

    pub fn receive(&mut self) -> io::Result<Frame> {
        let mut line = Vec::new();
        self.0.read_until(b'\n', &mut line)?;
        if !line.ends_with(b"\n") {
            return Err(io::ErrorKind::UnexpectedEof.into());
        }
        let malformed = || io::Error::new(io::ErrorKind::InvalidData, shown(&[&line]));
        let (&marker, text) = line.strip_suffix(b"\r\n").and_then(<[u8]>::split_first).ok_or_else(malformed)?;
        let length = || String::from_utf8_lossy(text).parse::<usize>().map_err(|_| malformed());
        Ok(match marker {
            b'$' | b'*' if text == b"-1" => Frame::Null(marker),
            b'_' => Frame::Null(marker),
            b'+' | b'-' | b':' | b',' | b'#' | b'(' => Frame::scalar(marker, text),
            b'$' | b'=' => {
                let mut bytes = vec![0; length()? + 2];
                self.0.read_exact(&mut bytes)?;
                Frame::scalar(marker, bytes.strip_suffix(b"\r\n").ok_or_else(malformed)?)
            }
            b'*' | b'~' | b'>' | b'%' => {
                let count = length()? * if marker == b'%' { 2 } else { 1 };
                Frame::Items(marker, (0..count).map(|_| self.receive()).collect::<io::Result<_>>()?)
            }
            _ => return Err(malformed()),
        })
    }

    /// Says that no more will come, and discards replies until the server closes its side too.
    pub fn hang_up(mut self) -> io::Result<()> {
        self.0.get_ref().shutdown(Shutdown::Write)?;
        io::copy(&mut self.0, &mut io::sink()).map(drop)
    }
}
