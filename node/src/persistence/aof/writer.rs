//! The thread that takes the journal's steps. Each leaves the manifest naming a whole set of files.

use std::sync::Arc;
use std::sync::atomic::Ordering::SeqCst;
use std::time::Duration;
use std::{fs, io};

use slotwise_aof::{Manifest, Part};

use super::folder::Folder;
use super::increment::Increment;
use super::journal::{Commit, Step};
use super::syncer::{note_synced, sync};
use crate::node::Node;

/// How often a full disk is tried again.
const RETRY_INTERVAL: Duration = Duration::from_millis(100);

struct Writer {
    node: &'static Node,
    folder: Folder,
    manifest: Manifest,
    file: Option<Arc<Increment>>,
    /// Whether the file is the manifest's last. Otherwise it has a temporary name, and waits for its base.
    is_listed: bool,
    /// How far the journal has been taken.
    end: u64,
    /// Why the running rewrite has no increment to go with its base.
    failed_cut: Option<io::Error>,
}

pub(super) fn run(node: &'static Node) {
    let (folder, manifest) = (Folder::default(), Manifest::default());
    let mut writer = Writer { node, folder, manifest, file: None, is_listed: false, end: 0, failed_cut: None };
    loop {
        for step in node.aof.journal.take(writer.file.is_some().then_some(RETRY_INTERVAL)) {
            writer.take(step);
        }
        writer.check_room();
    }
}

impl Writer {
    fn take(&mut self, step: Step) {
        match step {
            Step::Append { bytes, end } => {
                std::thread::sleep(Duration::from_micros(self.node.aof.write_delay_us.load(SeqCst)));
                self.append(&bytes, end);
                self.node.aof.journal.note_done_with(&bytes);
                self.node.aof_advanced();
            }
            Step::Resume { folder, manifest, origin } => {
                (self.folder, self.manifest, self.end) = (folder, manifest, self.end.max(origin));
                if let Err(cause) = self.resume(origin) {
                    self.give_up(origin, &cause);
                }
            }
            Step::Cut { folder, origin, is_followed } => {
                self.end = self.end.max(origin);
                self.failed_cut = self.cut(folder, origin, is_followed).err();
            }
            Step::Base { origin, written, done } => {
                let mut leftovers = Vec::new();
                let ready = self.failed_cut.take().map_or(written, Err);
                let result = ready.and_then(|()| self.commit(origin, &mut leftovers));
                if let (Err(cause), false) = (&result, self.is_listed) {
                    self.give_up(origin, cause);
                }
                let _ = done.send(Commit { result, leftovers });
            }
            Step::Close => self.close(),
        }
    }

    /// Tries until the bytes are written, or nobody wants them any more.
    fn append(&mut self, bytes: &[u8], end: u64) {
        let (node, Some(file)) = (self.node, self.file.clone()) else { return };
        if let Err(cause) = file.make_room(bytes.len()) {
            node.aof_failed(&cause);
        }
        let mut rest = bytes;
        while let Err(cause) = file.write(&mut rest) {
            // A file that still waits for its base is not worth keeping that base from its verdict.
            if !self.is_listed || node.aof.journal.origin() != file.origin {
                self.give_up(file.origin, &cause);
                return self.close();
            }
            node.aof_failed(&cause);
            node.aof.is_writer_stuck.store(true, SeqCst);
            std::thread::sleep(RETRY_INTERVAL);
            node.aof.is_writer_stuck.store(false, SeqCst);
        }
        self.end = end;
        if self.is_listed {
            node.aof.size_bytes.fetch_add(bytes.len() as u64, SeqCst);
            node.aof.written.fetch_max(end, SeqCst);
            node.aof.syncer.offer(&file, end);
        }
    }

    fn check_room(&self) {
        let origin = self.node.aof.journal.origin();
        let Some(file) = self.file.as_ref().filter(|file| self.is_listed && file.origin == origin) else { return };
        match file.make_room(0) {
            Ok(()) => self.node.aof_recovered(),
            Err(cause) => self.node.aof_failed(&cause),
        }
    }

    fn give_up(&self, origin: u64, cause: &io::Error) {
        if self.node.aof.journal.abandon(origin) {
            self.node.aof_failed(cause);
        }
    }

    fn close(&mut self) {
        self.node.aof.syncer.withdraw();
        match (self.file.take(), std::mem::take(&mut self.is_listed)) {
            (Some(file), true) if sync(self.node, &file).is_ok() => note_synced(self.node, self.end),
            (Some(_), false) => _ = fs::remove_file(self.folder.temporary_increment()),
            _ => {}
        }
    }

    fn resume(&mut self, origin: u64) -> io::Result<()> {
        let file = match self.manifest.increments.last() {
            Some(last) => Arc::new(Increment::open(&self.folder.file(&last.name), origin)?),
            None => self.add_increment(origin)?,
        };
        // A process that was killed may have left some of it in the page cache.
        sync(self.node, &file)?;
        (self.file, self.is_listed) = (Some(file), true);
        self.publish(origin, self.end);
        Ok(())
    }

    fn add_increment(&mut self, origin: u64) -> io::Result<Arc<Increment>> {
        let (part, mut manifest) = (self.folder.next_increment(&self.manifest), self.manifest.clone());
        let file = Increment::create(&self.folder.file(&part.name), origin)?;
        manifest.history.clear();
        manifest.increments.push(part.clone());
        self.folder.write_manifest(&manifest).inspect_err(|_| self.folder.remove_unlisted(&[part]))?;
        self.manifest = manifest;
        Ok(Arc::new(file))
    }

    /// If this fails while there is a listed file, writing goes on in that.
    fn cut(&mut self, folder: Folder, origin: u64, is_followed: bool) -> io::Result<()> {
        let goes_on = self.is_listed && self.folder == folder;
        if let Some(file) = self.file.clone().filter(|file| goes_on && file.origin == origin) {
            // Only the last file may ever be torn.
            sync(self.node, &file)?;
            note_synced(self.node, self.end);
            self.file = Some(self.add_increment(origin)?);
            return Ok(());
        }
        self.close();
        self.manifest = folder.read_manifest().ok().flatten().unwrap_or_default();
        self.folder = folder;
        if is_followed {
            self.folder.create()?;
            self.file = Some(Arc::new(Increment::create(&self.folder.temporary_increment(), origin)?));
        }
        Ok(())
    }

    /// Puts the new base, and the increment that began at its cut, in the place of all other files.
    fn commit(&mut self, origin: u64, leftovers: &mut Vec<Part>) -> io::Result<()> {
        if self.node.aof.journal.origin() != origin {
            return Err(io::ErrorKind::Interrupted.into());
        }
        let (folder, base) = (&self.folder, self.folder.next_base(&self.manifest));
        let increment = match &self.file {
            None => None,
            Some(_) if self.is_listed => self.manifest.increments.last().cloned(),
            Some(file) => {
                let part = folder.next_increment(&self.manifest);
                sync(self.node, file)?;
                leftovers.push(part.clone());
                fs::rename(folder.temporary_increment(), folder.file(&part.name))?;
                Some(part)
            }
        };
        leftovers.push(base.clone());
        fs::rename(folder.temporary_base(), folder.file(&base.name))?;
        let mut manifest = Manifest { base: Some(base), increments: Vec::from_iter(increment), history: Vec::new() };
        // If a crash comes before they are deleted, the next start knows them from here.
        let old = self.manifest.parts().chain(&self.manifest.history);
        let replaced = old.filter(|part| !manifest.lists(&part.name) && folder.file(&part.name).exists());
        manifest.history = replaced.cloned().collect();
        folder.write_manifest(&manifest)?;
        self.manifest = manifest;
        let was_listed = std::mem::replace(&mut self.is_listed, self.file.is_some());
        self.publish(origin, if self.is_listed && !was_listed { self.end } else { 0 });
        Ok(())
    }

    /// Makes known that the manifest is in force, with the journal synced at least to `synced`.
    fn publish(&self, origin: u64, synced: u64) {
        let (aof, size_bytes) = (&self.node.aof, self.folder.size_bytes(&self.manifest));
        aof.size_bytes.store(size_bytes, SeqCst);
        aof.written.fetch_max(synced, SeqCst);
        note_synced(self.node, synced);
        let mut status = aof.status.lock();
        status.base_bytes = size_bytes;
        aof.is_promised.fetch_or(aof.is_on() && aof.journal.origin() == origin, SeqCst);
        drop(status);
        self.check_room();
    }
}
