//! A small program around one client library. It is killed when dropped.
//!
//! All are started as `PROGRAM MODE PORT...` for servers on loopback, and answer each line of their input with one line:
//! a number, or `error` and the reason. To a library, a line is a key to increment.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};

use slotwise_tests::PATIENCE;

pub struct ClientProgram {
    child: Child,
    lines: Receiver<String>,
}

impl ClientProgram {
    pub fn start(name: &str, mode: &str, ports: impl IntoIterator<Item = u16>) -> Self {
        let mut command = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/clients/programs/run"));
        command.args([name, mode]).args(ports.into_iter().map(|port| port.to_string()));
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
