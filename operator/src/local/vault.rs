//! Secrets as files in the cluster's folder.

use std::fs::{self, OpenOptions};
use std::io::{ErrorKind, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use super::platform::Local;
use super::{Error, at};
use crate::credentials::{Files, Keyring, Names, password};
use crate::platform::Vault;

const KEYRING: &str = "keyring.json";

impl Local {
    /// The password of earlier runs, or a new one.
    pub fn client_password(&self) -> Result<String, Error> {
        let path = self.state.folder().join(password::KEY);
        if !path.exists() {
            write_private(&path, format!("{}\n", password::generate()?).as_bytes())?;
        }
        let content = fs::read(&path).map_err(at(&path))?;
        password::parse(&content).ok_or(Error::BadFile { path, problem: "must hold one line of text".to_owned() })
    }
}

impl Vault for Local {
    fn names(&self) -> Names {
        names()
    }

    async fn password(&mut self) -> Result<String, Error> {
        self.client_password()
    }

    async fn supplied(&mut self, name: &str) -> Result<Files, Error> {
        let folder = self.state.folder().join("secrets").join(name);
        let files = fs::read_dir(&folder).map_err(at(&folder))?.flatten().filter(|entry| entry.path().is_file());
        let read = |file: fs::DirEntry| {
            let content = fs::read(file.path()).map_err(at(&file.path()))?;
            Ok((file.file_name().to_string_lossy().into_owned(), content))
        };
        files.map(read).collect()
    }

    async fn keyring(&mut self) -> Result<Option<Keyring>, Error> {
        keyring_in(&self.state.credentials_folder())
    }

    /// The ACL file sorts last, so the revision that it carries is never ahead of the other files.
    async fn store(&mut self, keyring: &Keyring) -> Result<(), Error> {
        let folder = self.state.credentials_folder();
        fs::create_dir_all(&folder).map_err(at(&folder))?;
        write_private(&folder.join(KEYRING), serde_json::json!(keyring).to_string().as_bytes())?;
        keyring.files().iter().try_for_each(|(name, content)| write_private(&folder.join(name), content))
    }
}

pub fn names() -> Names {
    Names { all: vec!["127.0.0.1".to_owned(), "localhost".to_owned()], cluster: "localhost".to_owned() }
}

pub fn keyring_in(folder: &Path) -> Result<Option<Keyring>, Error> {
    let path = folder.join(KEYRING);
    let content = match fs::read(&path) {
        Err(error) if error.kind() == ErrorKind::NotFound => return Ok(None),
        outcome => outcome.map_err(at(&path))?,
    };
    let problem = "is damaged; delete it to get new credentials".to_owned();
    serde_json::from_slice(&content).map(Some).map_err(|_| Error::BadFile { path, problem })
}

/// Replaces a file in one step, unless it has that content.
fn write_private(path: &Path, content: &[u8]) -> Result<(), Error> {
    if fs::read(path).is_ok_and(|present| present == content) {
        return Ok(());
    }
    let draft = path.with_extension("draft");
    let file = OpenOptions::new().write(true).create(true).truncate(true).mode(0o600).open(&draft);
    file.and_then(|mut file| file.write_all(content)).and_then(|()| fs::rename(&draft, path)).map_err(at(path))
}
