//! Asks a node over HTTP, which takes no password.

use std::io;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::time::timeout;

use super::remote::{DEADLINE, Remote};
use crate::api::RedisCluster;
use crate::node::Port;
use crate::observation::Place;

const MAX_ANSWER_BYTES: u64 = 1 << 20;

pub async fn is_ready(remote: &Remote, cluster: &RedisCluster, place: Place) -> io::Result<bool> {
    Ok(get(remote, cluster, place, "/readyz").await?.is_some())
}

pub async fn metrics(remote: &Remote, cluster: &RedisCluster, place: Place) -> io::Result<String> {
    get(remote, cluster, place, "/metrics").await?.ok_or_else(|| io::Error::other("it serves no metrics"))
}

/// The body, if the status is 200. It goes by the length, since a port-forward is slow to pass the end of a stream on.
async fn get(remote: &Remote, cluster: &RedisCluster, place: Place, path: &str) -> io::Result<Option<String>> {
    let mut stream = remote.open(cluster, place, Port::Admin).await?;
    let exchange = async {
        stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n").as_bytes()).await?;
        let mut answer = BufReader::new(stream.take(MAX_ANSWER_BYTES));
        let mut head = String::new();
        while !head.ends_with("\r\n\r\n") {
            if answer.read_line(&mut head).await? == 0 {
                return Err(io::Error::other("the connection closed"));
            }
        }
        let length = head.lines().find_map(|line| line.strip_prefix("Content-Length: ")?.parse::<u64>().ok());
        let mut body = vec![0; length.unwrap_or(0).min(MAX_ANSWER_BYTES) as usize];
        answer.read_exact(&mut body).await?;
        Ok(head.starts_with("HTTP/1.1 200").then(|| String::from_utf8_lossy(&body).into_owned()))
    };
    timeout(DEADLINE, exchange).await?
}
