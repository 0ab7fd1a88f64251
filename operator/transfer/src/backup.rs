//! Takes a backup, in which every slot is whole and is restored from exactly one file.
//!
//! A primary is asked for its slots before a snapshot of its shard is cut, and again just after. The snapshot stands
//! for those that it owned both times, under one epoch, and that were not open for a key-by-key move. A replica's
//! snapshot must be from after the first answer, which its offset shows. Slots that are left over were moving, and come
//! from a further snapshot of whichever shard has them next. So a reshard need neither stop nor end.
//!
//! Shards are cut one after another: a backup is no single moment of the whole cluster.

use std::collections::BTreeSet;
use std::time::Duration;

use jiff::Timestamp;
use tokio::time::{Instant, sleep};

use crate::progress::Meter;
use crate::server::{Cluster, Connection, Node, PATIENCE, PAUSE, Payload, Position};
use crate::slots::Slots;
use crate::snapshot::{self, Parser};
use crate::{Endpoint, Error, Event, Location, Manifest, Part, Progress, Stage};

/// How long a replica may take to reach what its primary has now.
const CATCH_UP_DEADLINE: Duration = Duration::from_secs(5);
const CATCH_UP_INTERVAL: Duration = Duration::from_millis(20);

/// Saves a server, or the whole cluster that it is a node of, and writes the manifest last.
///
/// A finished backup in that place is an error. The files of an unfinished one are overwritten. Failovers and moving
/// slots are waited for, until nothing has been gained for a minute.
pub async fn backup(source: &Endpoint, to: &Location, progress: &dyn Progress) -> Result<Manifest, Error> {
    if to.has_manifest().await? {
        return Err(Error::BackupExists);
    }
    let started_at = Timestamp::now();
    let cluster = Connection::open(source).await?.info().await?.is_cluster().then(|| Cluster::new(source));
    let (parts, told) = (Vec::new(), BTreeSet::new());
    let mut backup = Backup { source, to, progress, cluster, told, parts, missing: Slots::all(), count: 1 };
    backup.cover_all_slots().await?;
    let manifest =
        Manifest { format: Manifest::FORMAT, started_at, finished_at: Timestamp::now(), parts: backup.parts };
    to.write_manifest(&manifest).await?;
    Ok(manifest)
}

struct Backup<'a> {
    source: &'a Endpoint,
    to: &'a Location,
    progress: &'a dyn Progress,
    cluster: Option<Cluster>,
    parts: Vec<Part>,
    missing: Slots,
    /// How many parts there will be, if no more slots move.
    count: usize,
    /// A try is repeated twice a second, and what stands in its way is said once.
    told: BTreeSet<String>,
}

/// What a primary said before the snapshot.
struct Claim {
    connection: Connection,
    node: Node,
    position: Position,
}

impl Backup<'_> {
    async fn cover_all_slots(&mut self) -> Result<(), Error> {
        let mut stuck_since = None;
        loop {
            let parts_before = self.parts.len();
            let obstacle = match self.save_shards().await {
                Ok(()) if self.missing.is_empty() => return Ok(()),
                Ok(()) => Error::SlotsMoving(self.missing.abridged()),
                Err(error) if is_about_a_node(&error) => error,
                Err(error) => return Err(error),
            };
            if self.parts.len() > parts_before {
                stuck_since = None;
            }
            if stuck_since.get_or_insert_with(Instant::now).elapsed() > PATIENCE {
                return Err(obstacle);
            }
            self.notice(format!("{obstacle}; trying again"));
            sleep(PAUSE).await;
        }
    }

    fn notice(&mut self, sentence: String) {
        if self.told.insert(sentence.clone()) {
            self.progress.report(Event::Notice(&sentence));
        }
    }

    async fn save_shards(&mut self) -> Result<(), Error> {
        let Some(cluster) = &mut self.cluster else {
            let info = Connection::open(self.source).await?.info().await?;
            let replicas: Vec<_> = info.replicas().iter().map(|(host, port)| self.source.beside(host, *port)).collect();
            return self.save_shard(self.source, &replicas, &Slots::all()).await;
        };
        let mut survey = cluster.survey().await?;
        let wanted = self.missing.minus(&survey.open_slots);
        survey.shards.retain(|shard| shard.primary.slots.overlaps(&wanted));
        self.count = self.parts.len() + survey.shards.len();
        for shard in &survey.shards {
            self.save_shard(&shard.primary.endpoint, &shard.replicas, &wanted).await?;
        }
        Ok(())
    }

    async fn save_shard(&mut self, primary: &Endpoint, replicas: &[Endpoint], wanted: &Slots) -> Result<(), Error> {
        for replica in replicas {
            let mut claim = self.claim(primary).await?;
            match self.save(&mut claim, Some(replica), wanted).await {
                Err(error @ (Error::Storage(_) | Error::DamagedPart { .. })) => return Err(error),
                Err(error) => self.notice(format!("passing over a replica: {error}")),
                Ok(()) => return Ok(()),
            }
        }
        let mut claim = self.claim(primary).await?;
        self.save(&mut claim, None, wanted).await
    }

    async fn claim(&self, primary: &Endpoint) -> Result<Claim, Error> {
        let mut connection = Connection::open(primary).await?;
        let node = if self.cluster.is_some() { connection.myself().await? } else { Node::alone(primary) };
        let position = connection.info().await?.position();
        Ok(Claim { connection, node, position })
    }

    async fn save(&mut self, claim: &mut Claim, replica: Option<&Endpoint>, wanted: &Slots) -> Result<(), Error> {
        let mut connection = Connection::open(replica.unwrap_or(&claim.node.endpoint)).await?;
        if replica.is_some() {
            await_catching_up(&mut connection, &claim.position).await?;
        }
        let (node, keys) = (connection.endpoint.to_string(), connection.info().await?.keys());
        let (file, index) = (Location::part_name(self.parts.len()), self.parts.len());
        let meter = Meter { progress: self.progress, stage: Stage::Saving, name: &file, index, count: self.count };
        meter.advance(0, None);

        let (cut, taken_at) = (connection.request_snapshot().await?, Timestamp::now());
        // Redis may hand us a snapshot that it began earlier, for another replica.
        if cut.offset < claim.position.offset || (replica.is_some() && cut.history != claim.position.history) {
            return Err(Error::Unavailable(format!("the snapshot of {node} is not up to date")));
        }
        let slots = self.kept_slots(claim).await?.intersection(wanted).intersection(&self.missing);
        if slots.is_empty() {
            return Ok(());
        }

        let (mut payload, mut upload) = (Payload::start(&mut connection).await?, self.to.create(&file)?);
        // A backup that cannot be restored must not pass for one.
        let parser = Parser::spawn(snapshot::check);
        while !parser.has_stopped()
            && let Some(chunk) = payload.next(&mut connection).await?
        {
            parser.feed(chunk.clone()).await;
            upload.write(&chunk).await?;
            meter.advance(payload.received_bytes, payload.total_bytes);
        }
        if let Err(cause) = parser.finish().await {
            return Err(Error::DamagedPart { file: format!("the snapshot of {node}"), cause: cause.to_string() });
        }
        let (sha256, bytes) = (upload.finish().await?, payload.received_bytes);
        meter.finish(bytes);
        self.missing = self.missing.minus(&slots);
        let slots = self.cluster.is_some().then(|| slots.ranges().to_vec());
        self.parts.push(Part { file, bytes, sha256, slots, keys, node, from_replica: replica.is_some(), taken_at });
        Ok(())
    }

    /// The slots that the primary has had whole ever since its claim.
    async fn kept_slots(&self, claim: &mut Claim) -> Result<Slots, Error> {
        if self.cluster.is_none() {
            return Ok(Slots::all());
        }
        let (before, after) = (&claim.node, claim.connection.myself().await?);
        // A slot that left and came back would have brought a new epoch.
        if before.epoch != after.epoch {
            return Ok(Slots::default());
        }
        Ok(before.slots.intersection(&after.slots).minus(&before.open_slots.union(&after.open_slots)))
    }
}

/// The storage has done its own retries.
fn is_about_a_node(error: &Error) -> bool {
    error.is_transient() && !matches!(error, Error::Storage(_))
}

async fn await_catching_up(replica: &mut Connection, primary: &Position) -> Result<(), Error> {
    let deadline = Instant::now() + CATCH_UP_DEADLINE;
    loop {
        let info = replica.info().await?;
        let is_following = info.is_linked_replica() && info.position().history == primary.history;
        if is_following && info.position().offset >= primary.offset {
            return Ok(());
        }
        if !is_following || Instant::now() > deadline {
            return Err(Error::Unavailable(format!("{} is not in sync", replica.endpoint)));
        }
        sleep(CATCH_UP_INTERVAL).await;
    }
}
