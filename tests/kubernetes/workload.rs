//! A stock cluster client that keeps writing, and then checks that every acknowledged write reads back.
//!
//! usage: slotwise-workload HOST KEYS, with the password in `REDISCLI_AUTH`. It uses TLS if `CA_FILE` is set.
//!
//! It loads KEYS keys, prints `loaded`, and writes until its input closes. Then it prints its tally as JSON.

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, io, thread};

use redis::cluster::{ClusterClient, ClusterConnection, cluster_pipe};
use redis::{Commands, RedisResult, TlsCertificates, TlsMode};

const BATCH: usize = 2000;
/// Leaves the cluster most of a small machine.
const WRITE_PAUSE: Duration = Duration::from_millis(2);
/// A deleted pod's address drops packets, and refuses nothing.
const TIMEOUT: Duration = Duration::from_secs(2);
const BATCH_TIMEOUT: Duration = Duration::from_secs(30);

fn key(number: usize) -> String {
    format!("key:{number}")
}

fn value(number: usize) -> String {
    format!("value of {number:020}")
}

fn connect(host: &str, timeout: Duration) -> RedisResult<ClusterConnection> {
    let mut builder = ClusterClient::builder([(host, 6379)]).connection_timeout(timeout).response_timeout(timeout);
    if let Ok(password) = env::var("REDISCLI_AUTH") {
        builder = builder.password(password);
    }
    if let Ok(file) = env::var("CA_FILE") {
        let trust = TlsCertificates { client_tls: None, root_cert: Some(std::fs::read(file)?) };
        builder = builder.tls(TlsMode::Secure).certs(trust);
    }
    builder.build()?.get_connection()
}

fn load(client: &mut ClusterConnection, numbers: &[usize]) -> RedisResult<()> {
    numbers.chunks(BATCH).try_for_each(|batch| {
        let mut pipeline = cluster_pipe();
        for &number in batch {
            pipeline.set(key(number), value(number));
        }
        pipeline.exec(client)
    })
}

/// Returns the numbers of the keys that were acknowledged, and how many writes failed.
fn write(client: &mut ClusterConnection, first: usize, stop: &AtomicBool) -> (Vec<usize>, usize) {
    let (mut acknowledged, mut failed) = (Vec::new(), 0);
    for number in (first..).take_while(|_| !stop.load(Ordering::Relaxed)) {
        match client.set(key(number), value(number)) {
            Ok(()) => acknowledged.push(number),
            Err(error) => {
                eprintln!("a write failed: {error}");
                failed += 1;
            }
        }
        thread::sleep(WRITE_PAUSE);
    }
    (acknowledged, failed)
}

fn missing(client: &mut ClusterConnection, numbers: &[usize]) -> RedisResult<Vec<usize>> {
    let mut missing = Vec::new();
    for batch in numbers.chunks(BATCH) {
        let mut pipeline = cluster_pipe();
        for &number in batch {
            pipeline.get(key(number));
        }
        let found: Vec<Option<String>> = pipeline.query(client)?;
        missing.extend((0..batch.len()).filter(|&at| found[at] != Some(value(batch[at]))).map(|at| batch[at]));
    }
    Ok(missing)
}

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = env::args().collect();
    let [_, host, keys] = &arguments[..] else { return Err("usage: slotwise-workload HOST KEYS".into()) };
    let mut numbers: Vec<usize> = (0..keys.parse()?).collect();
    load(&mut connect(host, BATCH_TIMEOUT)?, &numbers)?;
    let (mut client, stop) = (connect(host, TIMEOUT)?, AtomicBool::new(false));
    println!("loaded");
    let (acknowledged, failed) = thread::scope(|scope| {
        scope.spawn(|| {
            let _ = io::copy(&mut io::stdin(), &mut io::sink());
            stop.store(true, Ordering::Relaxed);
        });
        write(&mut client, numbers.len(), &stop)
    });
    numbers.extend(&acknowledged);
    let lost = missing(&mut connect(host, BATCH_TIMEOUT)?, &numbers)?;
    let tally = serde_json::json!({
        "acknowledged": acknowledged.len(),
        "failed": failed,
        "lost": lost.len(),
        "firstLost": lost.first(),
    });
    println!("{tally}");
    Ok(())
}
