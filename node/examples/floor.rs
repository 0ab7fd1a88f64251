//! The benchmark's floor: a server that parses requests and answers `GET` and `SET` without storing anything.

use std::io::{self, Read, Write};

use mio::net::{TcpListener, TcpStream};
use mio::{Events, Interest, Poll, Token};
use slab::Slab;
use slotwise_resp::{Limits, Protocol, Reply, Request, RequestParser};

const LISTENER: Token = Token(usize::MAX);
const VALUE: [u8; 64] = [b'x'; 64];

struct Connection {
    stream: TcpStream,
    parser: RequestParser,
    input: Vec<u8>,
}

impl Connection {
    /// The benchmark waits for each batch's replies, so one read and one write are enough.
    fn serve(&mut self, scratch: &mut [u8], reply: &mut Reply) -> io::Result<()> {
        let length = self.stream.read(scratch)?;
        self.input.extend_from_slice(&scratch[..length]);
        let (mut consumed, mut arguments) = (0, Vec::new());
        while let Ok(Request::InPlace { length }) =
            self.parser.parse(&self.input[consumed..], Limits::TRUSTED, &mut arguments)
        {
            if arguments.first().is_some_and(|name| *name == b"GET") {
                reply.bulk(VALUE)
            } else {
                reply.ok()
            }
            consumed += length;
            arguments.clear();
        }
        self.input.drain(..consumed);
        if length == 0 { Err(io::ErrorKind::UnexpectedEof.into()) } else { self.stream.write_all(reply.as_bytes()) }
    }
}

fn main() -> io::Result<()> {
    let address = std::env::args().nth(1).and_then(|text| text.parse().ok());
    let mut listener = TcpListener::bind(address.ok_or_else(|| io::Error::other("usage: floor ADDRESS:PORT"))?)?;
    let (mut poll, mut events, mut connections) = (Poll::new()?, Events::with_capacity(1024), Slab::new());
    let (mut scratch, mut reply) = (vec![0; 64 * 1024], Reply::new(Protocol::Resp2));
    poll.registry().register(&mut listener, LISTENER, Interest::READABLE)?;
    loop {
        poll.poll(&mut events, None)?;
        for Token(token) in events.iter().map(|event| event.token()) {
            while let Some(Ok((mut stream, _))) = (Token(token) == LISTENER).then(|| listener.accept()) {
                stream.set_nodelay(true)?;
                poll.registry().register(&mut stream, Token(connections.vacant_key()), Interest::READABLE)?;
                connections.insert(Connection { stream, parser: RequestParser::default(), input: Vec::new() });
            }
            reply.truncate(0);
            let served = connections.get_mut(token).map(|connection| connection.serve(&mut scratch, &mut reply));
            if served.is_some_and(|served| served.is_err_and(|cause| cause.kind() != io::ErrorKind::WouldBlock)) {
                connections.remove(token);
            }
        }
    }
}
