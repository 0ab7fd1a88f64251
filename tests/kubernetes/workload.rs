//! A stock cluster client that keeps writing, and then checks that every acknowledged write reads back.
//!
//! usage: slotwise-workload HOST KEYS [PROXY], with the password in `REDISCLI_AUTH`. It uses TLS if `CA_FILE` is set.
//!
//! It loads KEYS keys, prints `loaded`, and writes until its input closes. Then it prints its tally as JSON.
//! With PROXY, the writing is done there by a plain client, without TLS, and any error ends the program.

use std::error::Error;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;
use std::{env, io, thread};

use redis::cluster::{ClusterClient, ClusterConnection, cluster_pipe};
use redis::{AsyncCommands, RedisResult, TlsCertificates, TlsMode};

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

fn client(host: &str, timeout: Duration) -> RedisResult<ClusterClient> {
    let mut builder = ClusterClient::builder([(host, 6379)]).connection_timeout(timeout).response_timeout(timeout);
    if let Ok(password) = env::var("REDISCLI_AUTH") {
        builder = builder.password(password);
    }
    if let Ok(file) = env::var("CA_FILE") {
        let trust = TlsCertificates { client_tls: None, root_cert: Some(std::fs::read(file)?) };
        builder = builder.tls(TlsMode::Secure).certs(trust);
    }
    builder.overall_response_timeout(Some(BATCH_TIMEOUT)).build()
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
///
/// It takes the asynchronous client: the blocking one cannot refresh its slot map once any node has changed its address.
async fn write(host: &str, first: usize, stop: &AtomicBool) -> RedisResult<(Vec<usize>, usize)> {
    let mut client = client(host, TIMEOUT)?.get_async_connection().await?;
    println!("loaded");
    let (mut acknowledged, mut failed) = (Vec::new(), 0);
    for number in (first..).take_while(|_| !stop.load(Ordering::Relaxed)) {
        match client.set(key(number), value(number)).await {
            Ok(()) => acknowledged.push(number),
            Err(error) => {
                eprintln!("a write failed: {error}");
                failed += 1;
            }
        }
        tokio::time::sleep(WRITE_PAUSE).await;
    }
    Ok((acknowledged, failed))
}

/// As [`write`], over one connection that is never made again. Each round also reads a key that was written earlier.
fn write_plainly(proxy: &str, first: usize, stop: &AtomicBool) -> RedisResult<(Vec<usize>, usize)> {
    let mut client = redis::Client::open((proxy, 6379))?.get_connection()?;
    if let Ok(password) = env::var("REDISCLI_AUTH") {
        redis::cmd("AUTH").arg(password).exec(&mut client)?;
    }
    println!("loaded");
    let mut acknowledged = Vec::new();
    for number in (first..).take_while(|_| !stop.load(Ordering::Relaxed)) {
        redis::Cmd::set(key(number), value(number)).exec(&mut client)?;
        acknowledged.push(number);
        assert_eq!(redis::Cmd::get(key(number - first)).query::<String>(&mut client)?, value(number - first));
        thread::sleep(WRITE_PAUSE);
    }
    Ok((acknowledged, 0))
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
    let [_, host, keys, proxy @ ..] = &arguments[..] else {
        return Err("usage: slotwise-workload HOST KEYS [PROXY]".into());
    };
    let mut numbers: Vec<usize> = (0..keys.parse()?).collect();
    load(&mut client(host, BATCH_TIMEOUT)?.get_connection()?, &numbers)?;
    static STOP: AtomicBool = AtomicBool::new(false);
    thread::spawn(|| {
        let _ = io::copy(&mut io::stdin(), &mut io::sink());
        STOP.store(true, Ordering::Relaxed);
    });
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    let (acknowledged, failed) = match proxy.first() {
        Some(proxy) => write_plainly(proxy, numbers.len(), &STOP)?,
        None => runtime.block_on(write(host, numbers.len(), &STOP))?,
    };
    numbers.extend(&acknowledged);
    let lost = missing(&mut client(host, BATCH_TIMEOUT)?.get_connection()?, &numbers)?;
    let tally = serde_json::json!({
        "acknowledged": acknowledged.len(),
        "failed": failed,
        "lost": lost.len(),
        "firstLost": lost.first(),
    });
    println!("{tally}");
    Ok(())
}
