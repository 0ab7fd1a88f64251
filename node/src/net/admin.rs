//! HTTP on `admin-port`: probes and metrics. It has threads of its own, so a busy event loop fails no probe.

use std::io::{self, BufRead, BufReader, Read, Write};
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};
use std::time::Duration;

use socket2::Socket;

use super::Stream;
use crate::node::Node;
use crate::process::spawn;
use crate::report;

const MAX_REQUEST_BYTES: u64 = 16 * 1024;
const MAX_REQUESTS_AT_ONCE: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(2);

static REQUESTS: AtomicUsize = AtomicUsize::new(0);

pub(super) fn start(node: &'static Node, listeners: Vec<Socket>) -> io::Result<()> {
    listeners.into_iter().try_for_each(|listener| {
        listener.set_nonblocking(false)?;
        spawn("admin", move || accept(node, &listener))
    })
}

fn accept(node: &'static Node, listener: &Socket) -> ! {
    loop {
        let Ok(stream) = Stream::accept(listener) else {
            std::thread::sleep(Duration::from_millis(100));
            continue;
        };
        let serve = move || {
            let _ = answer(node, stream);
            REQUESTS.fetch_sub(1, Relaxed);
        };
        if REQUESTS.fetch_add(1, Relaxed) >= MAX_REQUESTS_AT_ONCE || spawn("admin-request", serve).is_err() {
            REQUESTS.fetch_sub(1, Relaxed);
        }
    }
}

fn answer(node: &'static Node, mut stream: Stream) -> io::Result<()> {
    stream.set_blocking(Some(TIMEOUT))?;
    let head = BufReader::new(Read::by_ref(&mut stream).take(MAX_REQUEST_BYTES)).lines();
    let head: Vec<String> =
        head.take_while(|line| !line.as_ref().is_ok_and(String::is_empty)).collect::<Result<_, _>>()?;
    let mut words = head.first().into_iter().flat_map(|line| line.split([' ', '?']));
    let (status, body) = match (words.next(), words.next()) {
        (Some("GET"), Some("/livez")) => ("200 OK", "ok\n".into()),
        (Some("GET"), Some("/readyz")) => match report::readiness(node) {
            Ok(()) => ("200 OK", "ok\n".into()),
            Err(reason) => ("503 Service Unavailable", format!("{reason}\n")),
        },
        (Some("GET"), Some("/metrics")) => ("200 OK", report::metrics(node)),
        (Some("GET"), _) => ("404 Not Found", "try /livez, /readyz or /metrics\n".into()),
        _ => ("405 Method Not Allowed", "only GET is served\n".into()),
    };
    let headers = "Content-Type: text/plain; version=0.0.4; charset=utf-8\r\nConnection: close";
    stream
        .write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\nContent-Length: {}\r\n\r\n{body}", body.len()).as_bytes())
}
