//! The list of a backup's parts. Backups outlive releases: a field may be added, and any other change is a new format.

use jiff::Timestamp;
use serde::{Deserialize, Serialize};

use crate::slots::{self, Slots};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Manifest {
    pub format: u32,
    pub started_at: Timestamp,
    pub finished_at: Timestamp,
    pub parts: Vec<Part>,
}

/// One RDB file, as a node wrote it.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Part {
    pub file: String,
    pub bytes: u64,
    pub sha256: String,
    /// The first and last slot of each range that is restored from this file. `None` for a standalone server.
    pub slots: Option<Vec<(u16, u16)>>,
    /// As the node counted them just before the snapshot.
    pub keys: u64,
    pub node: String,
    pub from_replica: bool,
    pub taken_at: Timestamp,
}

impl Manifest {
    pub(crate) const FORMAT: u32 = 1;

    pub fn bytes(&self) -> u64 {
        self.parts.iter().map(|part| part.bytes).fold(0, u64::saturating_add)
    }

    /// An estimate: see [`Part::keys`].
    pub fn keys(&self) -> u64 {
        self.parts.iter().map(|part| part.keys).fold(0, u64::saturating_add)
    }

    pub(crate) fn parse(json: &[u8]) -> Result<Self, String> {
        #[derive(Deserialize)]
        struct Version {
            format: u32,
        }
        let Version { format } = serde_json::from_slice(json).map_err(|cause| cause.to_string())?;
        if format != Self::FORMAT {
            return Err(format!("it has format {format}, and this release reads only format {}", Self::FORMAT));
        }
        let manifest: Self = serde_json::from_slice(json).map_err(|cause| cause.to_string())?;
        manifest.check().map(|()| manifest)
    }

    fn check(&self) -> Result<(), String> {
        let (all, mut listed) = (Slots::all(), Vec::new());
        for Part { file, slots: ranges, .. } in &self.parts {
            let is_plain = file.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"-_.".contains(&byte));
            if !is_plain || file.is_empty() || file.starts_with('.') {
                return Err(format!("{file:?} is not the name of a file beside it"));
            }
            listed.extend_from_slice(ranges.as_deref().unwrap_or(all.ranges()));
        }
        if let Some((first, last)) = listed.iter().find(|range| !slots::is_range(range)) {
            return Err(format!("{first}-{last} is not a range of slots"));
        }
        listed.sort_unstable();
        if let Some([_, (slot, _)]) = listed.array_windows().find(|[(_, last), (next, _)]| next <= last) {
            return Err(format!("it lists slot {slot} twice"));
        }
        let missing = Slots::from_ranges(listed).complement();
        if missing.is_empty() { Ok(()) } else { Err(format!("no part has the slots {}", missing.abridged())) }
    }
}
