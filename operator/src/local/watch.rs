//! Notices edits to the resource's file.

use std::path::PathBuf;
use std::time::SystemTime;

use super::{Error, file};
use crate::api::RedisCluster;

/// A file's time and length, or nothing while it is missing.
type Stamp = Option<(SystemTime, u64)>;

pub struct Watch {
    path: PathBuf,
    seen: Stamp,
    read: Stamp,
}

impl Watch {
    pub fn new(path: PathBuf) -> Self {
        Self { path, seen: None, read: None }
    }

    /// The file, once it has changed and then stayed the same from one call to the next: half of one is valid YAML too.
    pub fn poll(&mut self) -> Option<Result<RedisCluster, Error>> {
        let metadata = self.path.metadata().ok().filter(|metadata| metadata.is_file());
        let stamp = metadata.and_then(|metadata| Some((metadata.modified().ok()?, metadata.len())));
        let settled = std::mem::replace(&mut self.seen, stamp) == stamp;
        (settled && std::mem::replace(&mut self.read, stamp) != stamp).then(|| file::load(&self.path))
    }
}
