//! Turns an append-only file into a snapshot. Only a node knows what its commands do, so one replays a copy of it.

use std::fs::{self, File};
use std::io::{self, Read, Seek, SeekFrom};
use std::path::{Path, PathBuf};
use std::process::Stdio;

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;
use tokio::io::{AsyncBufReadExt, BufReader};
use tokio::process::Command;

use super::{Error, at, process};

const FOLDER: &str = "appendonlydir";
const SINGLE_FILE: &str = "appendonly.aof";
const MANIFEST_ENDING: &str = ".manifest";
/// It listens on no port, and has room for any server's databases.
const SETTINGS: &str = "--port 0 --unixsocket socket --appendonly yes --databases 65536 --shutdown-on-sigterm save";
/// The end marker and the checksum.
const RDB_FOOTER_BYTES: usize = 9;

pub enum AppendOnlyFile {
    /// With the parts that it lists beside it.
    Manifest(PathBuf),
    /// As before Redis 7.
    Single(PathBuf),
}

/// An RDB file that is deleted when this is dropped.
pub struct Replayed {
    folder: TempDir,
    /// What the node had to say of the file, such as that its last command was cut short.
    pub warnings: Vec<String>,
}

impl Replayed {
    pub fn path(&self) -> PathBuf {
        self.folder.path().join("dump.rdb")
    }
}

impl AppendOnlyFile {
    /// If the path is such a file, its manifest, its folder, or the folder of a server that has one.
    pub fn at(path: &Path) -> Result<Option<Self>, Error> {
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        if path.is_dir() {
            let mut manifests =
                [path.to_owned(), path.join(FOLDER)].into_iter().flat_map(fs::read_dir).flatten().flatten();
            let manifest = manifests.find(|entry| entry.file_name().to_string_lossy().ends_with(MANIFEST_ENDING));
            Ok(manifest.map(|entry| Self::Manifest(entry.path())))
        } else if name.ends_with(MANIFEST_ENDING) {
            Ok(Some(Self::Manifest(path.to_owned())))
        } else if name.ends_with(".incr.aof") {
            let problem = "is only one part of an append-only file; name its folder".to_owned();
            Err(Error::BadFile { path: path.to_owned(), problem })
        } else {
            let is_one = name.ends_with(".aof") || ends_with_command(path).unwrap_or(false);
            Ok(is_one.then(|| Self::Single(path.to_owned())))
        }
    }

    pub async fn replay(&self) -> Result<Replayed, Error> {
        let (Self::Manifest(path) | Self::Single(path)) = self;
        let program = process::find_program()?;
        let folder = TempDir::new().map_err(at(&std::env::temp_dir()))?;
        let name = self.copy_to(folder.path()).map_err(at(path))?;
        let mut command = Command::new(&program);
        command.current_dir(&folder).args(SETTINGS.split(' ')).args(["--appendfilename", &name]);
        command.stdin(Stdio::null()).stdout(Stdio::piped()).kill_on_drop(true);
        let mut node = command.spawn().map_err(at(&program))?;
        let mut log = BufReader::new(node.stdout.take().expect("it is piped")).lines();
        let mut warnings = Vec::new();
        let mut last_line = String::new();
        while let Some(line) = log.next_line().await.map_err(at(&program))? {
            if line.contains("Ready to accept")
                && let Some(pid) = node.id().and_then(|id| Pid::from_raw(id.try_into().ok()?))
            {
                kill_process(pid, Signal::TERM).map_err(|error| at(&program)(error.into()))?;
            } else if line.contains("cutting off") || line.contains("CRITICAL") || line.contains("Leaving out") {
                warnings.push(line.clone());
            }
            last_line = line;
        }
        if !node.wait().await.map_err(at(&program))?.success() {
            return Err(Error::BadFile { path: path.clone(), problem: format!("cannot be replayed: {last_line}") });
        }
        Ok(Replayed { folder, warnings })
    }

    /// A node mends and extends what it loads, so it must not have the original. Gives its `appendfilename`.
    fn copy_to(&self, folder: &Path) -> io::Result<String> {
        let copy = |from: &Path, to: PathBuf| io::copy(&mut File::open(from)?, &mut File::create(to)?);
        let manifest = match self {
            Self::Single(path) => return copy(path, folder.join(SINGLE_FILE)).map(|_| SINGLE_FILE.to_owned()),
            Self::Manifest(path) => std::path::absolute(path)?,
        };
        let name = manifest.file_name().unwrap_or_default();
        let text = fs::read(&manifest)?;
        fs::create_dir(folder.join(FOLDER))?;
        fs::write(folder.join(FOLDER).join(name), &text)?;
        for part in slotwise_aof::Manifest::parse(&text).map_err(io::Error::other)?.parts() {
            let about_part = |cause: io::Error| io::Error::other(format!("its part {}: {cause}", part.name));
            copy(&manifest.with_file_name(&part.name), folder.join(FOLDER).join(&part.name)).map_err(about_part)?;
        }
        Ok(name.to_string_lossy().trim_end_matches(MANIFEST_ENDING).to_owned())
    }
}

fn ends_with_command(path: &Path) -> io::Result<bool> {
    let mut file = File::open(path)?;
    let mut end = [0; RDB_FOOTER_BYTES];
    file.seek(SeekFrom::End(-(RDB_FOOTER_BYTES as i64)))?;
    file.read_exact(&mut end)?;
    Ok(end.ends_with(b"\r\n") && end[0] != 0xff)
}
