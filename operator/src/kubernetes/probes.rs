//! HTTP for the kubelet and Prometheus. It runs on the thread that does the work, so a stuck one fails its probes.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::Semaphore;

use super::election::Election;
use crate::metrics::Metrics;

const MAX_REQUEST_BYTES: u64 = 16 * 1024;
const MAX_REQUESTS_AT_ONCE: usize = 64;
const TIMEOUT: Duration = Duration::from_secs(5);
const TEXT: &str = "text/plain; charset=utf-8";
const OPEN_METRICS: &str = "application/openmetrics-text; version=1.0.0; charset=utf-8";

pub async fn listen(address: &str) -> io::Result<TcpListener> {
    if !address.starts_with(':') {
        return TcpListener::bind(address).await;
    }
    // An IPv6 socket takes IPv4 too, but not every kernel has one.
    match TcpListener::bind(format!("[::]{address}")).await {
        Err(_) => TcpListener::bind(format!("0.0.0.0{address}")).await,
        both => both,
    }
}

pub async fn serve(listener: TcpListener, metrics: Arc<Metrics>, election: Arc<Election>) {
    let places = Arc::new(Semaphore::new(MAX_REQUESTS_AT_ONCE));
    while let Ok(place) = Arc::clone(&places).acquire_owned().await {
        let Ok((stream, _)) = listener.accept().await else {
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        let (metrics, ready) = (Arc::clone(&metrics), election.has_contact());
        tokio::spawn(async move {
            let _ = tokio::time::timeout(TIMEOUT, answer(stream, &metrics, ready)).await;
            drop(place);
        });
    }
}

/// A replica that waits for its turn is ready too, or a Deployment could not roll.
async fn answer(mut stream: TcpStream, metrics: &Metrics, ready: bool) -> io::Result<()> {
    let mut head = BufReader::new((&mut stream).take(MAX_REQUEST_BYTES)).lines();
    let request = head.next_line().await?.unwrap_or_default();
    while head.next_line().await?.is_some_and(|header| !header.is_empty()) {}
    let (status, kind, body) = match request.strip_prefix("GET ").and_then(|rest| rest.split([' ', '?']).next()) {
        Some("/readyz") if !ready => ("503 Service Unavailable", TEXT, "the API server has not answered\n".to_owned()),
        Some("/livez" | "/readyz") => ("200 OK", TEXT, "ok\n".to_owned()),
        Some("/metrics") => ("200 OK", OPEN_METRICS, metrics.render()),
        _ => ("404 Not Found", TEXT, "try GET /livez, /readyz or /metrics\n".to_owned()),
    };
    let headers = format!("Content-Type: {kind}\r\nContent-Length: {}\r\nConnection: close", body.len());
    stream.write_all(format!("HTTP/1.1 {status}\r\n{headers}\r\n\r\n{body}").as_bytes()).await
}
