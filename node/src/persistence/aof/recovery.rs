//! The start: choosing what to load, loading it, and going on with the same files.

use std::fs::{self, File};
use std::io;
use std::path::{Path, PathBuf};
use std::sync::atomic::Ordering::SeqCst;
use std::time::Instant;

use slotwise_aof::{Manifest, Part};
use slotwise_config::Settings;
use slotwise_store::LockSet;
use tracing::{error, info, warn};

use super::folder::Folder;
use super::replay::Replay;
use super::{start_rewrite, syncer, writer};
use crate::io_error::invalid_data;
use crate::node::Node;
use crate::persistence::load_snapshot;
use crate::process::spawn;

/// Loads the append-only file if it is on and there is one, and otherwise the RDB file. Damage ends the process.
pub fn load_at_start(node: &'static Node) {
    let started = spawn("aof-write", move || writer::run(node));
    let started = started.and_then(|()| spawn("aof-sync", move || syncer::run(node)));
    exit_on_error(started.and_then(|()| load_either(node)));
}

/// Whether a start with these settings finds an append-only file of its own making.
pub fn exists(settings: &Settings) -> bool {
    Folder::new(settings).manifest_file().is_file()
}

/// `DEBUG LOADAOF`. Writes must be paused.
pub fn reload(node: &'static Node) -> io::Result<()> {
    node.wait_for_running_commands();
    node.aof.flush(|| false)?;
    let _loading = node.persistence.start_loading();
    node.wait_for_running_commands();
    node.aof.wait_for_rewrite();
    let folder = Folder::new(&node.settings());
    let Some(files) = Files::find(&folder)?.filter(|_| !node.aof.needs_base()) else {
        return Err(io::Error::other("there is no append-only file yet"));
    };
    node.discard_data(&mut node.keyspace.lock(LockSet::ALL));
    exit_on_error(files.load(node, folder));
    node.lead_unless_following(&mut node.keyspace.lock(LockSet::ALL));
    Ok(())
}

fn exit_on_error(result: io::Result<()>) {
    if let Err(cause) = result {
        error!("Cannot load the data: {cause}");
        std::process::exit(1);
    }
}

fn load_either(node: &'static Node) -> io::Result<()> {
    if !node.aof.is_on() {
        load_snapshot(node);
        return Ok(());
    }
    let folder = Folder::new(&node.settings());
    folder.remove_temporary_files();
    if let Some(files) = Files::find(&folder)? {
        return files.load(node, folder);
    }
    // Anything less is what a crash during the first rewrite leaves.
    if folder.has_base_and_writes() {
        let manifest = folder.manifest_file();
        let advice = "restore it, or move the folder away to start without them";
        return Err(io::Error::other(format!("{} is missing, and its parts hold data: {advice}", manifest.display())));
    }
    load_snapshot(node);
    start_rewrite(node, &mut node.keyspace.lock(LockSet::ALL))?;
    node.aof.wait_for_rewrite();
    Ok(())
}

struct Files {
    manifest: Manifest,
    /// The base is the older single file, which has yet to move into the folder.
    is_single: bool,
}

impl Files {
    fn find(folder: &Folder) -> io::Result<Option<Self>> {
        let base = Some(Part { name: folder.stem.clone(), sequence: 1 });
        let upgraded = Manifest { base, ..Manifest::default() };
        let listed = folder.read_manifest().map_err(about(&folder.manifest_file()))?;
        // An upgrade writes the manifest first, and may have been interrupted before it moved the file.
        let is_midway = listed.as_ref() == Some(&upgraded) && !folder.file(&folder.stem).exists();
        if (listed.is_none() || is_midway) && folder.single_file().is_file() {
            return Ok(Some(Self { manifest: upgraded, is_single: true }));
        }
        Ok(listed.map(|manifest| Self { manifest, is_single: false }))
    }

    fn load(self, node: &'static Node, folder: Folder) -> io::Result<()> {
        let started = Instant::now();
        let locate = |part: &Part| if self.is_single { folder.single_file() } else { folder.file(&part.name) };
        let paths: Vec<PathBuf> = self.manifest.parts().map(locate).collect();
        let length_of = |path: &PathBuf| fs::metadata(path).map(|found| found.len()).map_err(about(path));
        let lengths = paths.iter().map(length_of).collect::<io::Result<Vec<u64>>>()?;
        node.persistence.total_bytes_to_load.store(lengths.iter().sum(), SeqCst);
        let mut replay = Replay::new(node);
        for (index, path) in paths.iter().enumerate() {
            if let Some(whole_bytes) = replay.run(path).map_err(about(path))? {
                let is_last = lengths[index + 1..].iter().all(|length| *length == 0);
                cut_torn_tail(node, path, whole_bytes, is_last).map_err(about(path))?;
            }
        }
        info!("DB loaded from append only file: {:.3} seconds", started.elapsed().as_secs_f64());
        if self.is_single {
            self.upgrade(&folder).map_err(about(&folder.single_file()))?;
        }
        folder.clear_history();
        let _locks = node.keyspace.lock(LockSet::ALL);
        node.log.restart_at(replay.finish());
        let _status = node.aof.status.lock();
        if node.aof.is_on() {
            node.aof.journal.resume(folder, self.manifest);
        }
        Ok(())
    }

    fn upgrade(&self, folder: &Folder) -> io::Result<()> {
        if folder.file(&folder.stem).exists() {
            return Err(io::Error::other("appenddirname already holds a file of that name"));
        }
        folder.create()?;
        folder.write_manifest(&self.manifest)?;
        fs::rename(folder.single_file(), folder.file(&folder.stem))?;
        info!("Moved the single append-only file into its folder, as the base");
        folder.sync()
    }
}

fn cut_torn_tail(node: &Node, path: &Path, whole_bytes: u64, is_last: bool) -> io::Result<()> {
    let refusal = match (is_last, node.settings().aof_load_truncated) {
        (false, _) => Some("later files follow it"),
        (true, false) => Some("aof-load-truncated is no"),
        (true, true) => None,
    };
    if let Some(refusal) = refusal {
        let cause = "Unexpected end of file reading the append only file";
        return Err(invalid_data(format!("at offset {whole_bytes}: {cause}, and {refusal}")));
    }
    let file = File::options().write(true).open(path)?;
    let lost_bytes = file.metadata()?.len().saturating_sub(whole_bytes);
    warn!(
        "{} ends in an unfinished command or transaction: cutting off {lost_bytes} bytes at offset {whole_bytes}",
        path.display()
    );
    file.set_len(whole_bytes)?;
    file.sync_all()
}

/// Adds the file's name to an error.
fn about(path: &Path) -> impl FnOnce(io::Error) -> io::Error + use<> {
    let name = path.display().to_string();
    move |cause| io::Error::new(cause.kind(), format!("{name} (left as it is): {cause}"))
}
