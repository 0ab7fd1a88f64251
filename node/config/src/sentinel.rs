//! Sentinel mode: its defaults, and rewriting the `sentinel` lines. The node interprets them.

use std::path::Path;

use crate::error::LoadError;
use crate::syntax;
use crate::table::Settings;

pub(crate) const SENTINEL: &str = "sentinel";

const DEFAULT_PORT: u16 = 26379;

impl Settings {
    /// `--sentinel` is that directive with no words.
    pub fn is_sentinel(&self) -> bool {
        self.directives(SENTINEL).any(|directive| directive.words.is_empty())
    }

    pub(crate) fn settle_sentinel_mode(&mut self, file: Option<&Path>) -> Result<(), LoadError> {
        let Some(first) = self.directives(SENTINEL).next() else { return Ok(()) };
        let refuse = |cause: &str| Err(LoadError::new(&first.place, format!("'sentinel': {cause}")));
        let own_source = match file {
            _ if !self.is_sentinel() => return refuse("this is a Sentinel's file; start with --sentinel"),
            _ if self.cluster_enabled || self.replicaof.is_some() => {
                return refuse("a Sentinel holds no data, so it takes neither cluster-enabled nor replicaof");
            }
            None => return refuse("a Sentinel needs a config file, in which it keeps its state"),
            Some(file) => format!("{}:", file.display()),
        };
        // That file has the result of the last failover, which an include or an option must not undo.
        self.collected.sort_by_key(|directive| directive.name == SENTINEL && directive.source() == own_source);
        if !self.given.contains_key("port") {
            self.port = DEFAULT_PORT;
        }
        // As in Redis: a Sentinel that its peers cannot reach is of no use.
        self.protected_mode &= self.given.contains_key("protected-mode");
        (self.save, self.appendonly) = (Vec::new(), false);
        Ok(())
    }
}

/// The file with these `sentinel` lines instead of its own. Each keeps the place and comment of the one it replaces.
pub fn with_sentinel_lines(contents: &[u8], mut new: Vec<Vec<Vec<u8>>>) -> Vec<u8> {
    let mut lines = Vec::new();
    for old in syntax::lines(contents) {
        let line = syntax::split(old).ok();
        let is_ours = |line: &syntax::Line<'_>| line.words.len() > 1 && line.words[0].eq_ignore_ascii_case(b"sentinel");
        let Some(line) = line.filter(is_ours) else {
            lines.push(old.to_vec());
            continue;
        };
        let successor = new.iter().position(|words| subject(words) == subject(&line.words[1..]));
        let text = successor.map(|index| printed(&new.remove(index))).unwrap_or_default();
        let text = [text.as_slice(), line.comment].join(&b' ').trim_ascii().to_vec();
        lines.extend((!text.is_empty()).then_some(text));
    }
    lines.extend(new.iter().map(|words| printed(words)));
    lines.into_iter().flat_map(|line| line.into_iter().chain(*b"\n")).collect()
}

/// The option, and the primary's name if it has one.
fn subject(words: &[Vec<u8>]) -> &[Vec<u8>] {
    &words[..if words.len() > 2 { 2 } else { words.len().min(1) }]
}

fn printed(words: &[Vec<u8>]) -> Vec<u8> {
    words.iter().fold(SENTINEL.to_owned(), |line, word| line + " " + &syntax::quoted(word)).into_bytes()
}
