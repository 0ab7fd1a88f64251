//! Driving a server with `redis-benchmark`, and reading what that cost it.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;
use std::process::{Child, Command};
use std::time::Instant;

use slotwise_tests::{Program, Server};

pub const KEYS: u64 = 1_000_000;

/// A process that is killed when dropped, so that a panic does not leave it running.
pub struct Background(pub Child);

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Both in thousands of requests.
pub struct Rates {
    pub per_cpu_second: f64,
    pub per_second: f64,
}

/// `arguments` come after 50 clients, values of 64 bytes and random keys, and may override them.
pub fn drive(port: u16, process_id: u32, requests: u64, arguments: &str) -> Rates {
    let (cpu_before, started) = (cpu_seconds(process_id), Instant::now());
    let arguments = format!("-p {port} -q -c 50 -d 64 -r {KEYS} -n {requests} {arguments}");
    let output = Command::new(Program::Redis.tool("benchmark")).args(arguments.split(' ')).output().unwrap();
    assert!(output.status.success(), "redis-benchmark {arguments}: {}", String::from_utf8_lossy(&output.stderr));
    let rate = |seconds: f64| requests as f64 / seconds / 1000.0;
    Rates {
        per_cpu_second: rate(cpu_seconds(process_id) - cpu_before),
        per_second: rate(started.elapsed().as_secs_f64()),
    }
}

/// As [`drive`], making sure that no reply was an error.
pub fn drive_server(server: &Server, requests: u64, arguments: &str) -> Rates {
    // One connection, since Redis 7.0 refuses part of the greeting of each.
    let mut client = server.connect();
    let mut errors = || client.field("INFO stats", "total_error_replies");
    let (before, rates) = (errors(), drive(server.port(), server.process_id(), requests, arguments));
    assert_eq!(errors(), before, "{:?} answered {arguments} with errors", server.program);
    rates
}

/// Of all the threads that the process has now.
pub fn cpu_seconds(process_id: u32) -> f64 {
    let nanoseconds = std::fs::read_dir(format!("/proc/{process_id}/task")).unwrap().filter_map(|thread| {
        let figures = std::fs::read_to_string(thread.ok()?.path().join("schedstat")).ok()?;
        figures.split(' ').next()?.parse::<f64>().ok()
    });
    nanoseconds.sum::<f64>() / 1e9
}

/// Sets those of the first `count` keys of `redis-benchmark` that are in the server's slots.
pub fn fill(server: &Server, count: u64, value_bytes: usize) {
    const STEP: u64 = 50_000;
    const SCRIPT: &str = "for n = ARGV[1], ARGV[2] do
        local number = string.format('%012d', n)
        redis.pcall('SET', 'key:' .. number, string.sub(ARGV[3] .. number, -#ARGV[3]))
    end";
    let value = String::from_iter(std::iter::repeat_with(fastrand::alphabetic).take(value_bytes));
    for first in (0..count).step_by(STEP as usize) {
        assert_eq!(server.connect().call(("EVAL", SCRIPT, 0, first, count.min(first + STEP) - 1, &value)), "(nil)");
    }
}

/// What `redis-benchmark` would make of the command, had it drawn this number.
pub fn numbered(command: &str, number: u64) -> String {
    command.replace("__rand_int__", &format!("{number:012}"))
}

/// Sends commands whose replies are one line each, in pipelines too short to keep other clients waiting.
pub fn send_all(server: &Server, commands: impl Iterator<Item = String>) {
    const PIPELINE: usize = 200;
    let mut stream = BufReader::new(TcpStream::connect(server.address()).unwrap());
    let (mut commands, mut reply) = (commands.peekable(), Vec::new());
    while commands.peek().is_some() {
        let lines: Vec<String> = commands.by_ref().take(PIPELINE).collect();
        stream.get_mut().write_all((lines.join("\r\n") + "\r\n").as_bytes()).unwrap();
        for line in lines {
            reply.clear();
            stream.read_until(b'\n', &mut reply).unwrap();
            assert!(matches!(reply[..], [b'+' | b':', ..]), "{line}: {}", reply.escape_ascii());
        }
    }
}
