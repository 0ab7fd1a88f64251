//! A small program around one client library. It is killed when dropped.
//!
//! All are started as `PROGRAM MODE PORT...` for servers on loopback, and answer each line of their input with one line:
//! a number, or `error` and the reason. To a library, a line is a key to increment.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use crate::PATIENCE;

pub struct ClientProgram {
    child: Child,
    lines: Receiver<String>,
}

impl ClientProgram {
    pub const LAUNCHER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/clients/programs/run");

    pub fn start(name: &str, mode: &str, ports: impl IntoIterator<Item = u16>) -> Self {
        Self::spawn(Command::new(Self::LAUNCHER).args([name, mode]).args(ports.into_iter().map(|it| it.to_string())))
    }

    /// A job queue's worker or producer, for a server that is not on loopback.
    pub fn start_queue(name: &str, mode: &str, (host, port): (&str, u16), password: &str) -> Self {
        let environment = [("QUEUE_HOST", host), ("QUEUE_PASSWORD", password)];
        Self::spawn(Command::new(Self::LAUNCHER).args([name, mode, &port.to_string()]).envs(environment))
    }

    fn spawn(command: &mut Command) -> Self {
        let mut child = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        let (output, (sender, lines)) = (BufReader::new(child.stdout.take().unwrap()), channel());
        std::thread::spawn(move || output.lines().map_while(Result::ok).try_for_each(|line| sender.send(line)));
        Self { child, lines }
    }

    pub fn ask(&mut self, line: &str) -> Result<u64, String> {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").expect("the program has ended");
        let answer = self.lines.recv_timeout(PATIENCE).expect("the program has not answered");
        answer.parse().map_err(|_| answer)
    }
}

impl Drop for ClientProgram {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
