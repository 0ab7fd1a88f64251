//! Where one backup lives.

use std::io;
use std::ops::Range;
use std::sync::Arc;

use bytes::Bytes;
use object_store::local::LocalFileSystem;
use object_store::path::Path;
use object_store::{ObjectStore, ObjectStoreExt};

use super::{Manifest, Upload};
use crate::Error;

const MANIFEST: &str = "manifest.json";
/// Enough for a part for each slot.
const MAX_MANIFEST_BYTES: u64 = 16 << 20;

/// A prefix in an object store, or a folder, that holds `manifest.json` and `shard-<n>.rdb`.
#[derive(Clone)]
pub struct Location {
    store: Arc<dyn ObjectStore>,
    prefix: Path,
}

impl Location {
    pub fn new(store: Arc<dyn ObjectStore>, prefix: Path) -> Self {
        Self { store, prefix }
    }

    /// The folder is made at the first write. Files are synced to disk.
    pub fn folder(path: &std::path::Path) -> Result<Self, Error> {
        let unusable = |cause| Error::Path { path: path.to_owned(), cause };
        let absolute = std::path::absolute(path).map_err(unusable)?;
        let existing = absolute.ancestors().find(|folder| folder.exists()).unwrap_or(&absolute);
        if !existing.is_dir() {
            return Err(unusable(io::ErrorKind::NotADirectory.into()));
        }
        let rest = absolute.strip_prefix(existing).ok().and_then(|rest| Path::parse(rest.to_str()?).ok());
        let prefix = rest.ok_or_else(|| unusable(io::ErrorKind::InvalidFilename.into()))?;
        Ok(Self::new(Arc::new(LocalFileSystem::new_with_prefix(existing)?.with_fsync(true)), prefix))
    }

    /// `None` if there is none, and so no finished backup.
    pub async fn manifest(&self) -> Result<Option<Manifest>, Error> {
        let json = match self.size(MANIFEST).await? {
            None => return Ok(None),
            Some(0) => Bytes::new(),
            Some(bytes @ ..=MAX_MANIFEST_BYTES) => self.read(MANIFEST, 0..bytes).await?,
            Some(_) => return Err(Error::BadManifest("it is too big to be one".into())),
        };
        Manifest::parse(&json).map(Some).map_err(Error::BadManifest)
    }

    /// Deletes the manifest, and then the parts, also those of an unfinished backup. Other files stay.
    pub async fn delete(&self) -> Result<(), Error> {
        found(self.store.delete(&self.path(MANIFEST)?).await)?;
        for object in self.store.list_with_delimiter(Some(&self.prefix)).await?.objects {
            let number = object.location.filename().and_then(|name| name.strip_prefix("shard-")?.strip_suffix(".rdb"));
            if number.is_some_and(|number| number.parse::<usize>().is_ok()) {
                found(self.store.delete(&object.location).await)?;
            }
        }
        Ok(())
    }

    pub(crate) fn part_name(number: usize) -> String {
        format!("shard-{number}.rdb")
    }

    pub(crate) async fn has_manifest(&self) -> Result<bool, Error> {
        Ok(self.size(MANIFEST).await?.is_some())
    }

    pub(crate) async fn write_manifest(&self, manifest: &Manifest) -> Result<(), Error> {
        let json = serde_json::to_string_pretty(manifest).map_err(|cause| Error::BadManifest(cause.to_string()))?;
        self.store.put(&self.path(MANIFEST)?, (json + "\n").into()).await?;
        Ok(())
    }

    /// `None` if there is no such file.
    pub(crate) async fn size(&self, file: &str) -> Result<Option<u64>, Error> {
        Ok(found(self.store.head(&self.path(file)?).await)?.map(|object| object.size))
    }

    pub(crate) async fn read(&self, file: &str, range: Range<u64>) -> Result<Bytes, Error> {
        let bytes = found(self.store.get_range(&self.path(file)?, range).await)?;
        bytes.ok_or_else(|| Error::MissingPart { file: file.to_owned() })
    }

    pub(crate) fn create(&self, file: &str) -> Result<Upload, Error> {
        Ok(Upload::new(Arc::clone(&self.store), self.path(file)?))
    }

    fn path(&self, file: &str) -> Result<Path, object_store::Error> {
        Ok(Path::parse(format!("{}/{file}", self.prefix))?)
    }
}

fn found<T>(outcome: object_store::Result<T>) -> Result<Option<T>, Error> {
    match outcome {
        Err(object_store::Error::NotFound { .. }) => Ok(None),
        outcome => Ok(Some(outcome?)),
    }
}
