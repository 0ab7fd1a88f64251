//! Restores a backup or an RDB file. It is read twice: once to find what is wrong with it, and once to write it.

use std::collections::{BTreeMap, BTreeSet};
use std::path::{Path, PathBuf};
use std::time::Duration;

use ring::digest::{Context, SHA256};
use serde::Serialize;
use slotwise_rdb::StreamRevision;
use slotwise_resp::number::hexadecimal;
use tokio::sync::mpsc;

use crate::progress::Meter;
use crate::server::Cluster;
use crate::slots::Slots;
use crate::snapshot::{self, Facts, Item, Parser};
use crate::target::{Libraries, Target};
use crate::{Endpoint, Error, Event, Existing, Location, Progress, Stage};

/// Each read is a request of its own, so that a slow target cannot make one time out.
const READ_BYTES: u64 = 4 << 20;
/// Together, long enough for a failover at the default node timeout.
const RETRY_PAUSES: [Duration; 3] = [Duration::from_secs(1), Duration::from_secs(5), Duration::from_secs(20)];

pub enum Archive {
    Backup(Location),
    /// Of any Redis, Valkey or Slotwise.
    RdbFile(PathBuf),
}

#[derive(Debug, Clone, Default, Serialize)]
#[serde(rename_all = "camelCase")]
pub struct Summary {
    pub keys: u64,
    /// Keys whose time had passed, and which were left out.
    pub expired_keys: u64,
    pub function_libraries: u64,
    /// How many keys were left out, by database, because the target does not have that database.
    pub skipped_databases: BTreeMap<u64, u64>,
    /// How many keys the target evicted meanwhile, for lack of memory.
    pub evicted_keys: u64,
}

struct File {
    location: Location,
    name: String,
    bytes: u64,
    sha256: Option<String>,
    slots: Option<Slots>,
}

/// Writes nothing unless every part is there and sound. If the target fails over meanwhile, all is written again.
///
/// To repeat a restore that was cut short, use [`Existing::Replace`].
pub async fn restore(
    from: &Archive,
    target: &Endpoint,
    existing: Existing,
    progress: &dyn Progress,
) -> Result<Summary, Error> {
    let files = match from {
        Archive::Backup(location) => parts_of(location).await?,
        Archive::RdbFile(path) => vec![single_file(path).await?],
    };
    let target = &Cluster::new(target);
    verify(&files, target, existing, progress).await?;
    let mut pauses = RETRY_PAUSES.into_iter();
    loop {
        match (load(&files, target, progress).await, pauses.next()) {
            (Err(error), Some(pause)) if error.is_transient() => {
                progress.report(Event::Notice(&format!("{error}; starting again in {} s", pause.as_secs())));
                tokio::time::sleep(pause).await;
            }
            (outcome, _) => return outcome,
        }
    }
}

async fn parts_of(location: &Location) -> Result<Vec<File>, Error> {
    let mut files = Vec::new();
    for part in location.manifest().await?.ok_or(Error::NoBackup)?.parts {
        let Some(bytes) = location.size(&part.file).await? else { return Err(Error::MissingPart { file: part.file }) };
        if bytes != part.bytes {
            let cause = format!("it has {bytes} bytes, and the manifest says {}", part.bytes);
            return Err(Error::DamagedPart { file: part.file, cause });
        }
        let slots = part.slots.map(Slots::from_ranges);
        files.push(File { location: location.clone(), name: part.file, bytes, sha256: Some(part.sha256), slots });
    }
    Ok(files)
}

async fn single_file(path: &Path) -> Result<File, Error> {
    let real = tokio::fs::canonicalize(path).await.map_err(|cause| Error::Path { path: path.to_owned(), cause })?;
    let location = Location::folder(real.parent().unwrap_or(&real))?;
    let name = real.file_name().unwrap_or_default().to_string_lossy().into_owned();
    let bytes = location.size(&name).await?.ok_or_else(|| Error::MissingPart { file: name.clone() })?;
    Ok(File { location, name, bytes, sha256: None, slots: None })
}

async fn verify(files: &[File], cluster: &Cluster, existing: Existing, progress: &dyn Progress) -> Result<(), Error> {
    let mut target = Target::open(cluster.clone()).await?;
    target.admit(existing).await?;
    let (clock, expires_fields) = (target.clock, target.has_command("HPEXPIREAT").await?);
    let newest_streams = match (target.has_command("XCFGSET").await?, target.has_command("XNACK").await?) {
        (_, true) => StreamRevision::Releases,
        (true, _) => StreamRevision::Idempotence,
        _ => StreamRevision::ActiveTimes,
    };
    drop(target);
    for (index, file) in files.iter().enumerate() {
        let slots = file.slots.clone();
        let parser = Parser::spawn(move |input| snapshot::inspect(input, slots.as_ref(), clock));
        let meter = Meter { progress, stage: Stage::Verifying, name: &file.name, index, count: files.len() };
        let facts = file.read(parser, meter).await?;
        if facts.has_expiring_fields && !expires_fields {
            let need = "which take Slotwise, Valkey 9 or Redis 7.4";
            return Err(Error::Unsupported(format!("{} has hash fields that expire, {need}", file.name)));
        }
        if facts.stream_revision > newest_streams {
            let what = "streams with idempotent ids or released entries, which take Slotwise or Redis 8.8";
            return Err(Error::Unsupported(format!("{} has {what}", file.name)));
        }
        if facts.has_tail {
            let notice = format!("{} goes on after its snapshot; what follows is not restored", file.name);
            progress.report(Event::Notice(&notice));
        }
        meter.finish(file.bytes);
    }
    Ok(())
}

async fn load(files: &[File], cluster: &Cluster, progress: &dyn Progress) -> Result<Summary, Error> {
    let target = Target::open(cluster.clone()).await?;
    let mut loader =
        Loader { target, libraries: Libraries::default(), modules: BTreeSet::new(), summary: Summary::default() };
    for (index, file) in files.iter().enumerate() {
        let ((sender, batches), slots, profile) = (mpsc::channel(2), file.slots.clone(), loader.target.profile());
        let parser = Parser::spawn(move |input| {
            snapshot::unpack(input, slots.as_ref(), profile, |batch| sender.blocking_send(batch).is_ok())
        });
        let meter = Meter { progress, stage: Stage::Loading, name: &file.name, index, count: files.len() };
        tokio::try_join!(file.read(parser, meter), loader.write(index, batches))?;
        meter.finish(file.bytes);
    }
    let Loader { mut target, mut libraries, modules, summary } = loader;
    for module in modules {
        progress.report(Event::Notice(&snapshot::module_notice(&module)));
    }
    libraries.install(&mut target).await?;
    target.confirm().await?;
    for name in libraries.clashes() {
        let notice = format!("the parts differ in the function library {name:?}; the first one's is restored");
        progress.report(Event::Notice(&notice));
    }
    Ok(Summary { function_libraries: libraries.count(), evicted_keys: target.evicted_keys, ..summary })
}

struct Loader {
    target: Target,
    libraries: Libraries,
    modules: BTreeSet<String>,
    summary: Summary,
}

impl Loader {
    async fn write(&mut self, part: usize, mut batches: mpsc::Receiver<Vec<Item>>) -> Result<(), Error> {
        let mut is_kept = true;
        while let Some(batch) = batches.recv().await {
            let mut writes = Vec::new();
            for item in batch {
                match item {
                    Item::Key { key, is_expired, .. } => {
                        is_kept = self.target.has_database(key.db).await?;
                        match (is_expired, is_kept) {
                            (true, _) => self.summary.expired_keys += 1,
                            (false, true) => self.summary.keys += 1,
                            (false, false) => *self.summary.skipped_databases.entry(key.db).or_default() += 1,
                        }
                    }
                    Item::Write(write) => writes.extend(is_kept.then_some(write)),
                    Item::Library(code) => self.libraries.offer(part, code),
                    Item::ModuleData(module) => _ = self.modules.insert(module),
                }
            }
            self.target.apply_all(&writes).await?;
        }
        Ok(())
    }
}

impl File {
    async fn read(&self, parser: Parser<Result<Facts, slotwise_rdb::Error>>, meter: Meter<'_>) -> Result<Facts, Error> {
        let (mut digest, mut offset) = (Context::new(&SHA256), 0);
        while offset < self.bytes {
            meter.advance(offset, Some(self.bytes));
            let end = self.bytes.min(offset + READ_BYTES);
            let chunk = self.location.read(&self.name, offset..end).await?;
            digest.update(&chunk);
            parser.feed(chunk).await;
            offset = end;
        }
        let damaged = |cause: String| Error::DamagedPart { file: self.name.clone(), cause };
        let (parsed, actual) = (parser.finish().await, hexadecimal(digest.finish().as_ref()));
        if self.sha256.as_ref().is_some_and(|expected| !expected.eq_ignore_ascii_case(&actual)) {
            return Err(damaged("it is damaged: its SHA-256 is not the one in the manifest".into()));
        }
        parsed.map_err(|cause| damaged(cause.to_string()))
    }
}
