//! `slotwise connect`: a plain local address that leads to the proxy port of whichever node is ready.

use std::cell::Cell;
use std::io::{self, Write};
use std::net::Ipv4Addr;
use std::time::Duration;

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use kube::ResourceExt;
use serde_json::json;
use tokio::io::{AsyncReadExt, AsyncWriteExt, copy_bidirectional};
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep, timeout};
use tokio_rustls::TlsConnector;

use super::Failure;
use super::remote::{DEADLINE, Remote, Stream};
use super::site::Site;
use super::target::Target;
use crate::api::RedisCluster;
use crate::kubernetes;
use crate::node::{Login, Port};
use crate::observation::Place;
use crate::terminal::shell_word;

const USUAL_PORT: u16 = 6379;
/// How long a new client waits for some node to be ready.
const PATIENCE: Duration = Duration::from_secs(30);
const RETRY: Duration = Duration::from_millis(500);

#[derive(clap::Args)]
pub struct Options {
    /// The cluster, unless there is only one
    name: Option<String>,
    /// The port on 127.0.0.1, or 0 for any. By default 6379, if it is free
    #[arg(short, long)]
    port: Option<u16>,
    #[command(flatten)]
    target: Target,
}

pub async fn run(Options { name, port, target }: Options) -> Result<(), Failure> {
    let remote = target.reach(name.as_deref()).await?;
    let cluster = remote.cluster(name.as_deref()).await?;
    let listener = listen(port).await?;
    let gateway = Gateway { remote: &remote, cluster: &cluster, last_used: Cell::new(None) };
    // An address that is printed works.
    gateway.enter().await?;

    let (name, address) = (cluster.name_any(), listener.local_addr()?);
    let password = read_password(&remote, &cluster, &target.site());
    let result =
        json!({"name": name, "address": address, "url": format!("redis://{address}"), "passwordCommand": password});
    target.output.print(&result, || {
        let login = password.as_ref().map(|command| format!("REDISCLI_AUTH=$({command}) ")).unwrap_or_default();
        format!(
            "{name} is at {address}, as one plain server, until Ctrl-C\n\n    {login}redis-cli -p {}\n",
            address.port()
        )
    });

    let mut clients = FuturesUnordered::new();
    loop {
        tokio::select! {
            accepted = listener.accept() => match accepted {
                Ok((client, _)) => clients.push(gateway.serve(client)),
                Err(error) => {
                    note(&format!("Cannot accept a client: {error}"));
                    sleep(RETRY).await;
                }
            },
            Some(()) = clients.next() => {}
        }
    }
}

async fn listen(port: Option<u16>) -> Result<TcpListener, Failure> {
    match (TcpListener::bind((Ipv4Addr::LOCALHOST, port.unwrap_or(USUAL_PORT))).await, port) {
        (Ok(listener), _) => Ok(listener),
        (Err(error), Some(port)) => Err(format!("cannot listen on 127.0.0.1:{port}: {error}").into()),
        (Err(_), None) => Ok(TcpListener::bind((Ipv4Addr::LOCALHOST, 0)).await?),
    }
}

/// A command that prints the password, which so stays out of terminals and logs.
fn read_password(remote: &Remote, cluster: &RedisCluster, site: &Site) -> Option<String> {
    match remote {
        _ if !cluster.spec.auth.enabled => None,
        Remote::Local(local) => Some(format!("cat {}", shell_word(&local.password_file(cluster).to_string_lossy()))),
        Remote::Kubernetes(_) => {
            let secret = kubernetes::Remote::password_secret_name(cluster);
            site.kubectl(&format!("get secret {secret} -o jsonpath='{{.data.password}}' | base64 -d"))
        }
    }
}

fn note(line: &str) {
    let _ = writeln!(io::stderr(), "{line}");
}

struct Gateway<'a> {
    remote: &'a Remote,
    cluster: &'a RedisCluster,
    last_used: Cell<Option<Place>>,
}

impl Gateway<'_> {
    /// A connection ends with its node, as with any server: what it had sent may or may not have run.
    async fn serve(&self, mut client: TcpStream) {
        let deadline = Instant::now() + PATIENCE;
        let mut node = loop {
            match self.enter().await {
                Ok(node) => break node,
                Err(failure) if Instant::now() >= deadline => return note(&format!("Turned a client away: {failure}")),
                Err(_) => sleep(RETRY).await,
            }
        };
        let _ = client.set_nodelay(true);
        let _ = copy_bidirectional(&mut client, &mut node).await;
    }

    /// Keeps to one node while it lasts, so that all clients see the same `INFO` and keyspace events.
    async fn enter(&self) -> Result<Box<dyn Stream>, Failure> {
        let name = self.cluster.name_any();
        let cluster = self.remote.cluster(Some(&name)).await?;
        if cluster.awaits_restore() {
            return Err(format!("{name} has not been restored from its backup yet").into());
        }
        let login = if cluster.spec.tls.is_some() { Some(self.remote.login(&cluster).await?) } else { None };
        let members = self.remote.members(&cluster).await?;
        let mut running: Vec<_> =
            members.iter().filter(|(_, (it, address))| address.is_some() && it.published).collect();
        running.sort_by_key(|&(&place, (member, _))| (member.stopping, Some(place) != self.last_used.get()));
        let mut failure = format!("no node of {name} is ready");
        for (&place, _) in running {
            match self.try_node(place, login.as_ref()).await {
                Ok(stream) => {
                    if self.last_used.replace(Some(place)).is_some_and(|before| before != place) {
                        note(&format!("New connections go through {name}-{place}"));
                    }
                    return Ok(stream);
                }
                Err(error) => failure = format!("cannot reach {name}-{place}: {error}"),
            }
        }
        Err(failure.into())
    }

    /// TLS ends here, since the nodes' certificate does not name this machine.
    async fn try_node(&self, place: Place, login: Option<&Login>) -> io::Result<Box<dyn Stream>> {
        let mut stream = self.remote.open(self.cluster, place, Port::Proxy).await?;
        if let Some((config, name)) = login.and_then(|login| login.tls.clone()) {
            stream = Box::new(timeout(DEADLINE, TlsConnector::from(config).connect(name, stream)).await??);
        }
        timeout(DEADLINE, ping(&mut stream)).await??;
        Ok(stream)
    }
}

/// A port-forward opens even if nothing listens. Any answer will do, and with a password it is a refusal.
async fn ping(stream: &mut impl Stream) -> io::Result<()> {
    stream.write_all(b"*1\r\n$4\r\nPING\r\n").await?;
    stream.flush().await?;
    while stream.read_u8().await? != b'\n' {}
    Ok(())
}
