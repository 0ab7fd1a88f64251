//! The config file, which is also where a Sentinel keeps its state.

use std::fs::File;
use std::io::{self, Write};
use std::path::Path;

use slotwise_config::{Directive, Settings, rewritten, with_sentinel_lines};
use slotwise_sentinel::{Config, Line};

use super::can_run;
use crate::files::replace_file;
use crate::node::Node;

pub(super) fn read(settings: &Settings, path: &Path) -> Result<Config, String> {
    let directives: Vec<&Directive> = settings.directives("sentinel").collect();
    let lines: Vec<Line<'_>> = directives
        .iter()
        .map(|directive| Line {
            words: directive.words.iter().map(Vec::as_slice).collect(),
            source: directive.source(),
        })
        .collect();
    let config = Config::read(&lines).map_err(|error| format!("{}: {error}", directives[error.index].place))?;
    let unusable = config.groups.iter().flat_map(|group| group.policy.scripts()).find(|(_, script)| !can_run(script));
    if let Some((kind, script)) = unusable {
        return Err(format!("{kind} script {script:?} is missing or not executable"));
    }
    File::options().append(true).open(path).map_err(|cause| cannot_write(path, &cause))?;
    Ok(config)
}

/// Does all that `CONFIG REWRITE` does, so users and the log level are kept too.
pub(super) fn write(node: &Node, path: &Path, config: &Config) -> Result<(), String> {
    let old = match std::fs::read(path) {
        Err(cause) if cause.kind() != io::ErrorKind::NotFound => return Err(cannot_write(path, &cause)),
        old => old.unwrap_or_default(),
    };
    let settings = node.access.with_user_lines(&node.settings(), &node.commands);
    let new = with_sentinel_lines(&rewritten(&settings, &old), config.lines());
    replace_file(path, |file| file.write_all(&new)).map_err(|cause| cannot_write(path, &cause))
}

fn cannot_write(path: &Path, cause: &io::Error) -> String {
    format!("cannot rewrite {}, where a Sentinel keeps its state: {cause}", path.display())
}
