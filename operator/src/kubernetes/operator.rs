//! `slotwise operator`: serves its probes, waits to be the leader, and then runs the controllers.

use std::sync::Arc;

use futures::future::join_all;
use kube::client::{Body, ClientBuilder};
use kube::runtime::events::Recorder;
use kube::{Client, Config};
use tokio::signal::unix::{SignalKind, signal};
use tokio::sync::watch;
use tower::util::MapRequestLayer;

use super::backups::Transfers;
use super::election::Election;
use super::hosts::Hosts;
use super::notebook::Notebook;
use super::{Error, backups, controller, objects, probes};
use crate::metrics::Metrics;

const DEFAULT_NODE_IMAGE: &str = concat!("slotwise-node:", env!("CARGO_PKG_VERSION"));

#[derive(clap::Args)]
pub struct Options {
    /// The image for new clusters that name none
    #[arg(long, value_name = "IMAGE", default_value = DEFAULT_NODE_IMAGE)]
    node_image: String,
    /// Watch only these namespaces; by default, all
    #[arg(long, value_name = "NAME,...", value_delimiter = ',')]
    namespaces: Vec<String>,
    /// The Lease, in the operator's own namespace, by which replicas elect the one that works
    #[arg(long, value_name = "NAME", default_value = objects::MANAGER)]
    lease: String,
    /// Where to serve /livez, /readyz and /metrics. `:PORT` means every address
    #[arg(long, value_name = "ADDRESS", default_value = "127.0.0.1:8080")]
    http_address: String,
    /// How many backups and restores run at a time. Each takes about 20 MiB
    #[arg(long, value_name = "COUNT", default_value_t = 4, value_parser = clap::value_parser!(u16).range(1..))]
    transfers_at_once: u16,
}

/// What all passes share.
pub struct Context {
    pub client: Client,
    pub recorder: Recorder,
    pub node_image: String,
    pub hosts: Hosts,
    pub notebook: Notebook,
    pub transfers: Transfers,
    pub metrics: Arc<Metrics>,
}

/// Runs until SIGTERM or Ctrl-C. Passes are cut short then, which they are made for.
pub async fn run(options: Options) -> Result<(), Error> {
    let listen = |kind| signal(kind).map_err(|cause| Error::Listen("signals".to_owned(), cause));
    let (mut terminate, mut interrupt) = (listen(SignalKind::terminate())?, listen(SignalKind::interrupt())?);
    let metrics = Arc::new(Metrics::default());
    let client = connect(Arc::clone(&metrics)).await?;
    let election = Arc::new(Election::new(client.clone(), options.lease)?);
    let address = options.http_address;
    let listener =
        probes::listen(&address).await.map_err(|cause| Error::Listen(format!("HTTP on {address}"), cause))?;
    tokio::spawn(probes::serve(listener, Arc::clone(&metrics), Arc::clone(&election)));

    let context = Arc::new(Context {
        recorder: Recorder::new(client.clone(), objects::MANAGER.into()),
        client,
        node_image: options.node_image,
        hosts: Hosts::default(),
        notebook: Notebook::default(),
        transfers: Transfers::new(options.transfers_at_once),
        metrics,
    });
    let lead = async {
        let won = election.win().await;
        context.metrics.note_leadership();
        tracing::info!("leading; new clusters run {}", context.node_image);
        tokio::select! {
            () = election.hold(won) => {}
            () = work(&context, options.namespaces) => {}
        }
    };
    tokio::select! {
        () = lead => return Err(Error::LeaseLost),
        _ = terminate.recv() => {}
        _ = interrupt.recv() => {}
    }
    election.resign().await;
    Ok(())
}

async fn connect(metrics: Arc<Metrics>) -> Result<Client, Error> {
    let count = MapRequestLayer::new(move |request: http::Request<Body>| {
        metrics.note_request(request.method().as_str());
        request
    });
    Ok(ClientBuilder::try_from(Config::infer().await?)?.with_layer(&count).build())
}

async fn work(context: &Arc<Context>, mut namespaces: Vec<String>) {
    namespaces.sort();
    namespaces.dedup();
    let scopes: Vec<_> = if namespaces.is_empty() { vec![None] } else { namespaces.into_iter().map(Some).collect() };
    let (announce, host_changes) = watch::channel(());
    let backups = join_all(scopes.iter().map(|scope| backups::run(Arc::clone(context), scope.clone())));
    let controllers = scopes.into_iter().map(|scope| controller::run(Arc::clone(context), scope, host_changes.clone()));
    let hosts = context.hosts.follow(context.client.clone(), || {
        context.notebook.disturb_all();
        announce.send_replace(());
    });
    tokio::join!(hosts, join_all(controllers), backups);
}
