//! Where the files are, and what they are called.

use std::fs::{self, File};
use std::io::{self, BufRead, Read, Write};
use std::path::{Path, PathBuf};

use slotwise_aof::{Manifest, Part};
use slotwise_config::Settings;
use tracing::warn;

use crate::files::replace_file;
use crate::io_error::invalid_data;

const MAX_MANIFEST_BYTES: u64 = 16 << 20;

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub(super) struct Folder {
    path: PathBuf,
    /// What the names of all files start with.
    pub stem: String,
}

impl Folder {
    pub fn new(settings: &Settings) -> Self {
        Self { path: settings.dir.join(&settings.appenddirname), stem: settings.appendfilename.clone() }
    }

    pub fn file(&self, name: &str) -> PathBuf {
        self.path.join(name)
    }

    fn parent(&self) -> &Path {
        self.path.parent().unwrap_or(&self.path)
    }

    /// Where servers before Redis 7 kept everything.
    pub fn single_file(&self) -> PathBuf {
        self.parent().join(&self.stem)
    }

    pub fn manifest_file(&self) -> PathBuf {
        self.file(&format!("{}.manifest", self.stem))
    }

    /// Temporary names are fixed, so that crashes cannot fill the disk with leftovers.
    pub fn temporary_base(&self) -> PathBuf {
        self.file(&format!("temp-{}.base", self.stem))
    }

    pub fn temporary_increment(&self) -> PathBuf {
        self.file(&format!("temp-{}.incr", self.stem))
    }

    pub fn next_base(&self, manifest: &Manifest) -> Part {
        self.part_after(manifest, manifest.base.as_ref(), "base.rdb")
    }

    pub fn next_increment(&self, manifest: &Manifest) -> Part {
        self.part_after(manifest, manifest.increments.last(), "incr.aof")
    }

    /// A file of that name is what a crash has left, and may be overwritten. Files whose manifest is lost may be
    /// somebody's only copy, so numbers begin after theirs.
    fn part_after(&self, manifest: &Manifest, last: Option<&Part>, ending: &str) -> Part {
        let mut sequence = last.map_or_else(|| self.highest_sequence().unwrap_or(0), |last| last.sequence);
        loop {
            sequence += 1;
            let name = format!("{}.{sequence}.{ending}", self.stem);
            if !manifest.lists(&name) {
                return Part { name, sequence };
            }
        }
    }

    /// Among the files that are named like parts.
    pub fn highest_sequence(&self) -> Option<u64> {
        let sequence = |entry: io::Result<fs::DirEntry>| -> Option<u32> {
            entry.ok()?.file_name().to_str()?.strip_prefix(&self.stem)?.split('.').nth(1)?.parse().ok()
        };
        fs::read_dir(&self.path).ok()?.filter_map(sequence).max().map(u64::from)
    }

    pub fn has_base_and_writes(&self) -> bool {
        let parts = |kind: &'static str| {
            let names = fs::read_dir(&self.path).into_iter().flatten().flatten().map(|entry| entry.file_name());
            let is_part = move |name: &String| name.strip_prefix(&self.stem).is_some_and(|rest| rest.contains(kind));
            names.filter_map(|name| name.into_string().ok()).filter(is_part)
        };
        let holds_a_command = |name: String| {
            let lines = File::open(self.file(&name)).map(|file| io::BufReader::new(file.take(1 << 20)).split(b'\n'));
            lines.is_ok_and(|lines| lines.map_while(Result::ok).any(|line| line.starts_with(b"*")))
        };
        parts(".base.").next().is_some() && parts(".incr.").any(holds_a_command)
    }

    pub fn create(&self) -> io::Result<()> {
        fs::create_dir_all(&self.path)
    }

    /// Makes the names in the folder, and its own, survive a power cut.
    pub fn sync(&self) -> io::Result<()> {
        File::open(&self.path)?.sync_all()?;
        File::open(self.parent())?.sync_all()
    }

    pub fn read_manifest(&self) -> io::Result<Option<Manifest>> {
        let file = match File::open(self.manifest_file()) {
            Err(cause) if cause.kind() == io::ErrorKind::NotFound => return Ok(None),
            file => file?,
        };
        let mut text = Vec::new();
        if file.take(MAX_MANIFEST_BYTES).read_to_end(&mut text)? as u64 == MAX_MANIFEST_BYTES {
            return Err(invalid_data("it is too long for a manifest"));
        }
        Manifest::parse(&text).map(Some).map_err(invalid_data)
    }

    /// The files that it names are made durable first.
    pub fn write_manifest(&self, manifest: &Manifest) -> io::Result<()> {
        self.sync()?;
        replace_file(&self.manifest_file(), |file| file.write_all(manifest.text().as_bytes()))
    }

    pub fn size_bytes(&self, manifest: &Manifest) -> u64 {
        manifest.parts().filter_map(|part| fs::metadata(self.file(&part.name)).ok()).map(|about| about.len()).sum()
    }

    /// Asks the manifest on disk, because a replacement that reported an error may have happened all the same.
    pub fn remove_unlisted(&self, parts: &[Part]) {
        let Ok(manifest) = self.read_manifest().map(Option::unwrap_or_default) else { return };
        for Part { name, .. } in parts.iter().filter(|part| !manifest.lists(&part.name)) {
            match fs::remove_file(self.file(name)) {
                Err(cause) if cause.kind() != io::ErrorKind::NotFound => warn!("Cannot remove {name:?}: {cause}"),
                _ => {}
            }
        }
    }

    /// Deletes the files that the manifest lists as replaced. The writer must have no manifest to write meanwhile.
    pub fn clear_history(&self) {
        let Ok(Some(mut manifest)) = self.read_manifest() else { return };
        let history = std::mem::take(&mut manifest.history);
        if !history.is_empty() {
            self.remove_unlisted(&history);
            // The old manifest is as good.
            let _ = self.write_manifest(&manifest);
        }
    }

    pub fn remove_temporary_files(&self) {
        for path in [self.temporary_base(), self.temporary_increment()] {
            let _ = fs::remove_file(path);
        }
    }
}
