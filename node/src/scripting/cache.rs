//! The scripts that `EVALSHA` can name.

use std::sync::Arc;

use foldhash::HashMap;
use slotwise_lua::{Chunk, Engine, ScriptFlags};

/// Applications that build a new script for each `EVAL` must not fill the memory.
const MAX_UNPINNED_SCRIPTS: usize = 500;

/// A SHA-1 in lower-case hexadecimal.
pub type Digest = [u8; 40];

pub fn parse_digest(text: &[u8]) -> Option<Digest> {
    let mut digest = Digest::try_from(text).ok()?;
    digest.make_ascii_lowercase();
    Some(digest)
}

pub struct Script {
    pub source: Box<[u8]>,
    /// `None` without a shebang.
    pub flags: Option<ScriptFlags>,
    pub chunk: Chunk,
}

#[derive(Default)]
pub struct Cache {
    pub(super) engine: Option<Engine>,
    /// From `SCRIPT LOAD`.
    pinned: HashMap<Digest, Arc<Script>>,
    /// From `EVAL`, with the number of their last use.
    unpinned: HashMap<Digest, (Arc<Script>, u64)>,
    uses: u64,
    source_bytes: usize,
}

impl Cache {
    pub fn get(&self, digest: &Digest) -> Option<&Arc<Script>> {
        self.pinned.get(digest).or_else(|| self.unpinned.get(digest).map(|(script, _)| script))
    }

    /// As [`get`](Self::get), and counts as a use.
    pub fn touch(&mut self, digest: &Digest) -> Option<Arc<Script>> {
        if let Some(script) = self.pinned.get(digest) {
            return Some(Arc::clone(script));
        }
        let (script, last_use) = self.unpinned.get_mut(digest)?;
        self.uses += 1;
        *last_use = self.uses;
        Some(Arc::clone(script))
    }

    /// Returns how many scripts had to make room.
    pub(super) fn insert(&mut self, digest: Digest, script: Arc<Script>, is_pinned: bool) -> u64 {
        if self.get(&digest).is_none() {
            self.source_bytes += script.source.len();
        }
        if is_pinned {
            self.unpinned.remove(&digest);
            self.pinned.insert(digest, script);
            return 0;
        }
        self.uses += 1;
        self.unpinned.insert(digest, (script, self.uses));
        if self.unpinned.len() <= MAX_UNPINNED_SCRIPTS {
            return 0;
        }
        let oldest = self.unpinned.iter().min_by_key(|(_, entry)| entry.1).map(|(digest, _)| *digest);
        if let Some((evicted, _)) = oldest.and_then(|digest| self.unpinned.remove(&digest)) {
            self.source_bytes -= evicted.source.len();
        }
        1
    }

    pub fn script_count(&self) -> usize {
        self.pinned.len() + self.unpinned.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.source_bytes
    }

    pub fn engine_bytes(&self) -> usize {
        self.engine.as_ref().map_or(0, Engine::used_bytes)
    }
}
