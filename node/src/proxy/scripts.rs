//! The scripts that clients have sent. A client takes the proxy for one server, and so expects `EVALSHA` to work on a
//! shard, or a new primary, that has never seen the source.

use std::collections::VecDeque;
use std::sync::Arc;

use foldhash::HashMap;
use parking_lot::Mutex;
use slotwise_lua::sha1_hex;

use crate::dispatch::{Args, Category, Spec};
use crate::scripting::parse_digest;

pub type Digest = [u8; 40];

/// Past either, the oldest script is forgotten. Its clients may then get `NOSCRIPT`, and send it again.
pub const MAX_SCRIPTS: usize = 1024;
const MAX_BYTES: usize = 16 << 20;

#[derive(Default)]
pub struct Scripts(Mutex<Sources>);

#[derive(Default)]
struct Sources {
    by_digest: HashMap<Digest, Arc<[u8]>>,
    oldest_first: VecDeque<Digest>,
    bytes: usize,
}

impl Scripts {
    /// Learns from a request, and returns the script that it needs a node to have.
    #[inline]
    pub fn observe(&self, spec: &Spec, args: Args<'_>) -> Option<Digest> {
        match spec.categories.contains(Category::SCRIPTING).then_some(spec.name)? {
            "evalsha" | "evalsha_ro" => return parse_digest(args[1]),
            "eval" | "eval_ro" => self.remember(args[1]),
            "script|load" => self.remember(args[2]),
            "script|flush" => *self.0.lock() = Sources::default(),
            _ => {}
        }
        None
    }

    pub fn source(&self, digest: &Digest) -> Option<Arc<[u8]>> {
        self.0.lock().by_digest.get(digest).cloned()
    }

    fn remember(&self, source: &[u8]) {
        if source.len() > MAX_BYTES {
            return;
        }
        let digest = sha1_hex(source);
        let mut sources = self.0.lock();
        if sources.by_digest.contains_key(&digest) {
            return;
        }
        sources.by_digest.insert(digest, source.into());
        sources.oldest_first.push_back(digest);
        sources.bytes += source.len();
        while (sources.bytes > MAX_BYTES || sources.by_digest.len() > MAX_SCRIPTS)
            && let Some(oldest) = sources.oldest_first.pop_front()
        {
            sources.bytes -= sources.by_digest.remove(&oldest).map_or(0, |source| source.len());
        }
    }
}
