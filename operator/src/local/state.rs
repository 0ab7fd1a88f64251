//! A cluster's folder: a subfolder for each node, the credentials, the latest status, and a lock.

use std::fs::{self, File, TryLockError};
use std::io::ErrorKind;
use std::path::{Path, PathBuf};

use super::{Error, at};
use crate::api::RedisCluster;
use crate::observation::Place;

pub const CREDENTIALS: &str = "credentials";
const LOCK: &str = "lock";
const STATUS: &str = "status.json";
/// Marks a folder whose nodes' data is meant to last.
const PERSISTENT: &str = "persistent";

pub struct State {
    folder: PathBuf,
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
        let state = Self { folder, _lock: lock };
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

/// The clusters that `slotwise up` is running under `root`.
pub fn read_statuses(root: &Path) -> Result<Vec<RedisCluster>, Error> {
    let is_running = |folder: &PathBuf| {
        File::open(folder.join(LOCK)).is_ok_and(|lock| matches!(lock.try_lock_shared(), Err(TryLockError::WouldBlock)))
    };
    let mut folders: Vec<PathBuf> = fs::read_dir(root).map_err(at(root))?.flatten().map(|it| it.path()).collect();
    folders.sort();
    let read = |folder: PathBuf| {
        let path = folder.join(STATUS);
        let content = fs::read(&path).map_err(at(&path))?;
        serde_json::from_slice(&content).map_err(|error| Error::BadFile { path, problem: error.to_string() })
    };
    folders.into_iter().filter(is_running).map(read).collect()
}
