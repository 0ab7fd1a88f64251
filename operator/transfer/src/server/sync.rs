//! Asking for a snapshot, or for the writes after a position, as a replica does.

use std::io;

use bytes::{Bytes, BytesMut};
use tokio::io::AsyncBufReadExt;

use super::reply::read_line;
use super::{Connection, PATIENCE, Position, closed, nonsense, request, within};
use crate::Error;

const MARK_BYTES: usize = 40;
/// Valkey sends hash fields that expire only to a replica that says it can read them.
const ANNOUNCED_VERSION: &str = "9.1.0";

/// A snapshot on its way.
pub struct Payload {
    pub total_bytes: Option<u64>,
    pub received_bytes: u64,
    /// Ends a snapshot of unknown length. Nothing follows it until we acknowledge.
    mark: Vec<u8>,
    /// The last bytes that arrived, which may be the mark.
    held: BytesMut,
}

impl Connection {
    /// Returns once the snapshot is cut, with its position. Its payload follows, and nothing else.
    pub async fn request_snapshot(&mut self) -> Result<Position, Error> {
        self.ask(&["REPLCONF", "rdb-only", "1"]).await?;
        Ok(self.synchronize(None).await?.0)
    }

    /// Gives the position at which the writes start, and whether a snapshot's payload comes before them.
    pub async fn synchronize(&mut self, from: Option<&Position>) -> Result<(Position, bool), Error> {
        self.prove_membership().await?;
        // An older server refuses what it does not know, and serves us all the same.
        self.ask(&["REPLCONF", "version", ANNOUNCED_VERSION]).await?;
        self.ask(&["REPLCONF", "capa", "eof", "capa", "psync2"]).await?;
        let (history, next) = from.map_or(("?", "-1".into()), |from| (&from.history, (from.offset + 1).to_string()));
        self.output.send(&request(&["PSYNC", history, &next])).await.map_err(|cause| self.broken(cause))?;
        let answer = self.next_line().await?;
        if let Some(reply) = answer.strip_prefix('-') {
            return Err(self.refused("PSYNC", reply.to_owned()));
        }
        let position = |history: &str, offset| Position { history: history.to_owned(), offset };
        let start = match (answer.split(' ').collect::<Vec<_>>().as_slice(), from) {
            (["+FULLRESYNC", history, offset], _) => {
                let offset = offset.parse::<i64>().ok().and_then(|offset| u64::try_from(offset).ok());
                offset.map(|offset| (position(history, offset), true))
            }
            (["+CONTINUE", history], Some(from)) => Some((position(history, from.offset), false)),
            (["+CONTINUE"], Some(from)) => Some((from.clone(), false)),
            _ => None,
        };
        start.ok_or_else(|| self.broken(nonsense("its answer to PSYNC cannot be read")))
    }

    /// A server sends blank lines while it prepares a snapshot.
    async fn next_line(&mut self) -> Result<String, Error> {
        loop {
            let line = within(PATIENCE, read_line(&mut self.input)).await.map_err(|cause| self.broken(cause))?;
            if !line.is_empty() {
                return Ok(String::from_utf8_lossy(&line).replace(char::is_control, " "));
            }
        }
    }
}

impl Payload {
    pub async fn start(connection: &mut Connection) -> Result<Self, Error> {
        let header = connection.next_line().await?;
        let (total_bytes, mark) = match (header.strip_prefix("$EOF:"), header.strip_prefix('$').map(str::parse)) {
            (Some(mark), _) if mark.len() == MARK_BYTES => (None, mark.into()),
            (_, Some(Ok(length))) => (Some(length), Vec::new()),
            _ => return Err(connection.broken(nonsense(format!("it sent {header:.200} in place of a snapshot")))),
        };
        Ok(Self { total_bytes, received_bytes: 0, mark, held: BytesMut::new() })
    }

    /// `None` at the end. A snapshot that is cut short is an error.
    pub async fn next(&mut self, connection: &mut Connection) -> Result<Option<Bytes>, Error> {
        within(PATIENCE, self.read(connection)).await.map_err(|cause| connection.broken(cause))
    }

    async fn read(&mut self, connection: &mut Connection) -> io::Result<Option<Bytes>> {
        while self.held.len() <= self.mark.len() {
            let left_bytes = self.total_bytes.map_or(u64::MAX, |total| total - self.received_bytes);
            if left_bytes == 0 || (self.total_bytes.is_none() && self.held == self.mark) {
                return Ok(None);
            }
            let fresh = connection.input.fill_buf().await?;
            let length = left_bytes.min(fresh.len() as u64) as usize;
            if length == 0 {
                return Err(closed());
            }
            self.held.extend_from_slice(&fresh[..length]);
            connection.input.consume(length);
        }
        let chunk = self.held.split_to(self.held.len() - self.mark.len());
        self.received_bytes += chunk.len() as u64;
        Ok(Some(chunk.freeze()))
    }
}
