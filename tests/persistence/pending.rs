//! A command whose reply is held back.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use slotwise_tests::{PATIENCE, Server, encode};

/// A command on a connection of its own, whose reply is one line.
pub struct Pending(BufReader<TcpStream>);

impl Pending {
    pub fn send(server: &Server, line: &str) -> Self {
        let mut stream = TcpStream::connect(server.address()).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(&encode(&[line])).unwrap();
        Self(BufReader::new(stream))
    }

    pub fn is_answered(&self) -> bool {
        let stream = self.0.get_ref();
        stream.set_nonblocking(true).unwrap();
        let is_answered = stream.peek(&mut [0]).is_ok();
        stream.set_nonblocking(false).unwrap();
        is_answered
    }

    pub fn answer(mut self) -> String {
        let mut line = String::new();
        self.0.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }
}
