//! A cluster's folder: a subfolder for each node, the credentials, the latest status, and a lock.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use super::{Error, at};
use crate::api::{RedisCluster, RedisClusterStatus};
use crate::observation::Place;

pub const CREDENTIALS: &str = "credentials";
const LOCK: &str = "lock";
/// The nodes share this lock, so it lasts until all have ended, even if their supervisor was killed.
const NODES_LOCK: &str = "nodes.lock";
const STATUS: &str = "status.json";
/// Marks a folder whose nodes' data is meant to last.
const PERSISTENT: &str = "persistent";

/// Longer than a node takes to hand over and save.
const NODES_PATIENCE: Duration = Duration::from_secs(60);
const NODES_POLL: Duration = Duration::from_millis(20);

pub struct State {
    folder: PathBuf,
    nodes_lock: File,
    _lock: File,
}

impl State {
    /// Takes the folder over. A cluster without storage starts afresh, but for its credentials.
    pub fn open(root: &Path, name: &str, persistent: bool) -> Result<Self, Error> {
        let folder = std::path::absolute(root.join(name)).map_err(at(root))?;
        fs::create_dir_all(&folder).map_err(at(&folder))?;
        let lock = File::create(folder.join(LOCK)).map_err(at(&folder))?;
        match lock.try_lock() {
            Err(TryLockError::WouldBlock) => return Err(Error::StateInUse(folder)),
            outcome => outcome.map_err(|error| at(&folder)(error.into()))?,
        }
        let state = Self { nodes_lock: await_former_nodes(&folder)?, folder, _lock: lock };
        let marker = state.folder.join(PERSISTENT);
        if !marker.exists() {
            state.places()?.into_iter().try_for_each(|place| state.remove_node(place))?;
        } else if !persistent {
            return Err(Error::DataWouldBeLost(state.folder));
        }
        if persistent {
            fs::write(&marker, "").map_err(at(&marker))?;
        }
        Ok(state)
    }

    /// For a node to hold open.
    pub fn nodes_lock(&self) -> Result<File, Error> {
        self.nodes_lock.try_clone().map_err(at(&self.folder))
    }

    /// What the last run knew of the nodes, if any of them has kept its data.
    pub fn former_status(&self) -> Result<Option<RedisClusterStatus>, Error> {
        if self.places()?.is_empty() || !self.folder.join(STATUS).exists() {
            return Ok(None);
        }
        Ok(read_status(&self.folder)?.status)
    }

    pub fn folder(&self) -> &Path {
        &self.folder
    }

    pub fn node_folder(&self, place: Place) -> PathBuf {
        self.folder.join(place.to_string())
    }

    pub fn places(&self) -> Result<Vec<Place>, Error> {
        let entries = fs::read_dir(&self.folder).map_err(at(&self.folder))?;
        let nodes = entries.flatten().filter(|entry| entry.path().join(super::process::CONFIG).exists());
        Ok(nodes.filter_map(|entry| Place::parse(entry.file_name().to_str()?)).collect())
    }

    pub fn remove_node(&self, place: Place) -> Result<(), Error> {
        let folder = self.node_folder(place);
        match fs::remove_dir_all(&folder) {
            Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
            outcome => outcome.map_err(at(&folder)),
        }
    }

    pub fn credentials_folder(&self) -> PathBuf {
        self.folder.join(CREDENTIALS)
    }

    pub fn write_status(&self, cluster: &RedisCluster) -> Result<(), Error> {
        let (path, draft) = (self.folder.join(STATUS), self.folder.join("status.draft"));
        let text = format!("{:#}\n", serde_json::json!(cluster));
        fs::write(&draft, text).and_then(|()| fs::rename(&draft, &path)).map_err(at(&path))
    }
}

/// Until they have ended, they hold their ports and may write to their folders.
fn await_former_nodes(folder: &Path) -> Result<File, Error> {
    let path = folder.join(NODES_LOCK);
    let lock = File::options().read(true).append(true).create(true).open(&path).map_err(at(&path))?;
    let deadline = Instant::now() + NODES_PATIENCE;
    loop {
        match lock.try_lock() {
            Ok(()) => return Ok(lock),
            Err(TryLockError::WouldBlock) if Instant::now() < deadline => std::thread::sleep(NODES_POLL),
            Err(TryLockError::WouldBlock) => return Err(Error::NodesStillRun(folder.to_owned())),
            Err(TryLockError::Error(error)) => return Err(at(&path)(error)),
        }
    }
}

fn read_status(folder: &Path) -> Result<RedisCluster, Error> {
    let path = folder.join(STATUS);
    let content = fs::read(&path).map_err(at(&path))?;
    serde_json::from_slice(&content).map_err(|error| Error::BadFile { path, problem: error.to_string() })
}

/// The clusters that `slotwise up` is running under `root`.
pub fn read_statuses(root: &Path) -> Result<Vec<RedisCluster>, Error> {
    let is_running = |folder: &PathBuf| {
        File::open(folder.join(LOCK)).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    };
    let mut folders: Vec<PathBuf> = fs::read_dir(root).map_err(at(root))?.flatten().map(|it| it.path()).collect();
    folders.sort();
    folders.into_iter().filter(is_running).map(|folder| read_status(&folder)).collect()
}
