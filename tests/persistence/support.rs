//! Waiting on a server's reports, and reaching its files.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::path::{Path, PathBuf};

use slotwise_tests::{PATIENCE, Server, encode, eventually, eventually_equal};

pub const AOF_FOLDER: &str = "appendonlydir";

#[track_caller]
pub fn await_info(server: &Server, name: &str, expected: &str) {
    let mut client = server.connect();
    eventually_equal(name, || client.info(name), expected);
}

#[track_caller]
pub fn await_log(server: &Server, text: &str) {
    eventually(text, || server.log().contains(text));
}

#[track_caller]
pub fn number(server: &Server, name: &str) -> u64 {
    server.connect().info(name).parse().unwrap()
}

/// How many full and partial syncs it has served.
pub fn syncs(primary: &Server) -> (u64, u64) {
    (number(primary, "sync_full"), number(primary, "sync_partial_ok"))
}

pub fn rewrite(server: &Server) {
    await_rewrite(server);
    let answer = server.ask("BGREWRITEAOF");
    // A peer puts it off while it serves a full sync.
    assert!(answer.ends_with("started") || answer.ends_with("scheduled"), "{answer}");
    await_info(server, "aof_rewrite_scheduled", "0");
    await_rewrite(server);
}

pub fn await_rewrite(server: &Server) {
    await_info(server, "aof_rewrite_in_progress", "0");
    assert_eq!(server.connect().info("aof_last_bgrewrite_status"), "ok");
}

pub fn stop(server: &mut Server) {
    server.signal("TERM");
    assert!(server.wait_for_exit().success());
}

/// The names in the append-only file's folder, in order.
pub fn aof_files(server: &Server) -> Vec<String> {
    let entries = fs::read_dir(server.path(AOF_FOLDER)).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub fn aof_file(server: &Server, ending: &str) -> PathBuf {
    server.path(AOF_FOLDER).join(format!("appendonly.aof.{ending}"))
}

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}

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
