//! Starting the program again in this process, as it was started the first time.

use std::io;
use std::os::unix::process::CommandExt;
use std::path::PathBuf;
use std::process::Command;
use std::sync::OnceLock;

/// Paths on the command line are relative to it.
static FIRST_FOLDER: OnceLock<PathBuf> = OnceLock::new();

/// Call before the working directory changes.
pub fn prepare() {
    if let Ok(folder) = std::env::current_dir() {
        FIRST_FOLDER.get_or_init(|| folder);
    }
}

/// Returns only if it fails.
pub(super) fn run() -> io::Error {
    let mut command = match std::env::current_exe() {
        Ok(program) => Command::new(program),
        Err(cause) => return cause,
    };
    let mut arguments = std::env::args_os();
    if let Some(name) = arguments.next() {
        command.arg0(name);
    }
    if let Some(folder) = FIRST_FOLDER.get() {
        command.current_dir(folder);
    }
    command.args(arguments).exec()
}
