//! Files that a crash cannot leave half written.

use std::fs::{self, File};
use std::io;
use std::path::Path;

use crate::id::random_id;

/// Gives `path` the contents that `write` produces. After any crash it has all the old ones or all the new.
pub fn replace_file(path: &Path, write: impl FnOnce(&mut File) -> io::Result<()>) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    // One fixed name, so that crashes cannot fill the disk with leftovers.
    let temporary = path.with_added_extension("tmp");
    let replace = || {
        let mut file = File::create(&temporary)?;
        if let Ok(old) = fs::metadata(&path) {
            file.set_permissions(old.permissions())?;
        }
        write(&mut file)?;
        file.sync_all()?;
        fs::rename(&temporary, &path)?;
        File::open(path.parent().unwrap_or(&path))?.sync_all()
    };
    replace().inspect_err(|_| drop(fs::remove_file(&temporary)))
}

/// Room on the data disk, under no name, so that it is given back however we exit.
pub fn spool_file() -> io::Result<File> {
    let name = format!("spool-{}.tmp", random_id());
    let file = File::options().read(true).write(true).create_new(true).open(&name)?;
    fs::remove_file(&name).map(|()| file)
}
