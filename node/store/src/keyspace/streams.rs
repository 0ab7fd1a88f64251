//! Streams as keys: the keyspace counts them by the encoding that they need, since a file states its version first.

use std::ops::{Deref, DerefMut};

use super::{Keys, table_of};
use crate::entry::Entry;
use crate::types::WrongType;
use crate::types::stream::{Stream, StreamRevision};

#[derive(Default)]
pub(super) struct StreamCensus([usize; StreamRevision::ALL.len()]);

impl StreamCensus {
    #[inline]
    pub fn add(&mut self, entry: &Entry) {
        if let Ok(stream) = entry.as_stream() {
            self.count(stream.revision(), 1);
        }
    }

    #[inline]
    pub fn remove(&mut self, entry: &Entry) {
        if let Ok(stream) = entry.as_stream() {
            self.count(stream.revision(), -1);
        }
    }

    pub fn newest(&self) -> StreamRevision {
        StreamRevision::ALL.into_iter().rfind(|revision| self.0[*revision as usize] > 0).unwrap_or_default()
    }

    fn count(&mut self, revision: StreamRevision, change: isize) {
        let count = &mut self.0[revision as usize];
        *count = count.saturating_add_signed(change);
    }
}

/// A stream that is being changed. It is counted anew when this is dropped.
pub struct StreamMut<'a> {
    stream: &'a mut Stream,
    census: &'a mut StreamCensus,
    counted_as: StreamRevision,
}

impl Deref for StreamMut<'_> {
    type Target = Stream;

    fn deref(&self) -> &Stream {
        self.stream
    }
}

impl DerefMut for StreamMut<'_> {
    fn deref_mut(&mut self) -> &mut Stream {
        self.stream
    }
}

impl Drop for StreamMut<'_> {
    fn drop(&mut self) {
        self.census.count(self.counted_as, -1);
        self.census.count(self.stream.remember_revision(), 1);
    }
}

impl Keys<'_> {
    /// As [`write`](Self::write), which must not be used to change a stream's groups or producers.
    pub fn write_stream(&mut self, key: &[u8]) -> Result<Option<StreamMut<'_>>, WrongType> {
        let key = self.key(key);
        let Some(place) = self.find_for_write(key) else { return Ok(None) };
        self.prepare(key, place);
        self.touch(key, place);
        let (entry, census) = self.database_mut(key).entry_and_streams(table_of(key.slot), place);
        let stream = entry.as_stream_mut()?;
        Ok(Some(StreamMut { counted_as: stream.revision(), stream, census }))
    }
}
