//! A charter as one word, for the bus and for `nodes.conf`:
//!
//! ```text
//! generation,lineage,ballot,revision;voter,...;outgoing voter,...;primary/epoch/fence/first-last,.../node:token,...;...
//! ```
//!
//! An amendment is `struck primary,...|charter`, and its base goes beside it.

use std::collections::BTreeMap;
use std::fmt::{self, Display, Write};
use std::str::FromStr;

use super::charter::MAX_ENTRIES;
use super::{Amendment, Charter, CopyId, Entry, Stamp, Voters};
use crate::{NodeId, SlotSet};

impl Display for Charter {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (Stamp { generation, lineage, ballot }, Voters { current, outgoing }) = (self.stamp, &self.voters);
        write!(f, "{generation},{lineage},{ballot},{};{};{}", self.revision, join(current), join(outgoing))?;
        self.entries.iter().try_for_each(|(primary, Entry { epoch, fence, slots, in_sync })| {
            let ranges = join(slots.ranges().map(|range| format!("{}-{}", range.start(), range.end())));
            write!(f, ";{primary}/{epoch}/{fence}/{ranges}/{}", join(in_sync))
        })
    }
}

impl Charter {
    pub(crate) fn parse(text: &str) -> Option<Self> {
        let mut parts = text.split(';');
        let [generation, lineage, ballot, revision]: [u64; 4] = split::<u64, Vec<_>>(parts.next()?)?.try_into().ok()?;
        let voters = Voters { current: split(parts.next()?)?, outgoing: split(parts.next()?)? };
        let (mut entries, mut assigned) = (BTreeMap::new(), SlotSet::new());
        for part in parts {
            let [primary, epoch, fence, ranges, in_sync]: [&str; 5] =
                part.splitn(5, '/').collect::<Vec<_>>().try_into().ok()?;
            let (epoch, fence, slots) = (epoch.parse().ok()?, fence.parse().ok()?, slots(ranges, &mut assigned)?);
            let twin = entries.insert(primary.parse().ok()?, Entry { epoch, fence, slots, in_sync: split(in_sync)? });
            if twin.is_some() || entries.len() > MAX_ENTRIES {
                return None;
            }
        }
        let is_sound = generation > 0 && !voters.current.is_empty();
        is_sound.then_some(Self { stamp: Stamp { generation, lineage, ballot }, revision, voters, entries })
    }
}

impl Display for Amendment {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}|{}", join(&self.struck), self.changes)
    }
}

impl Amendment {
    pub(crate) fn parse(base: Stamp, text: &str) -> Option<Self> {
        let (struck, changes) = text.split_once('|')?;
        Some(Self { base, struck: split(struck)?, changes: Charter::parse(changes)? })
    }
}

fn slots(ranges: &str, assigned: &mut SlotSet) -> Option<SlotSet> {
    let mut slots = SlotSet::new();
    for range in ranges.split_terminator(',') {
        let (first, last) = range.split_once('-')?;
        let range = first.parse::<u16>().ok()?..=last.parse().ok()?;
        (assigned.insert_run(range.clone()) && slots.insert_run(range)).then_some(())?;
    }
    Some(slots)
}

impl Display for CopyId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.node, self.token)
    }
}

impl FromStr for CopyId {
    type Err = ();

    fn from_str(text: &str) -> Result<Self, ()> {
        let (node, token) = text.split_once(':').ok_or(())?;
        Ok(Self { node: node.parse::<NodeId>()?, token: token.parse().map_err(drop)? })
    }
}

pub(super) fn join(items: impl IntoIterator<Item: Display>) -> String {
    let mut text = String::new();
    items.into_iter().for_each(|item| _ = write!(text, "{item},"));
    text.pop();
    text
}

pub(super) fn split<T: FromStr, All: FromIterator<T>>(text: &str) -> Option<All> {
    text.split_terminator(',').map(|item| item.parse().ok()).collect()
}
