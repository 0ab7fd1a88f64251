//! Follows one source as a replica would, and tells the session what arrives.

use std::convert::Infallible;
use std::io;
use std::time::Duration;

use slotwise_resp::{Limits, Request, RequestParser};
use tokio::io::{AsyncRead, AsyncReadExt};
use tokio::sync::mpsc;
use tokio::time::sleep;

use super::change::Change;
use super::probe::Probe;
use super::source::{Source, calls_for_reconnecting};
use super::translate::{Obstacle, Translator};
use crate::Error;
use crate::server::{Connection, Output, PATIENCE, PAUSE, Payload, Position, closed, request, within};
use crate::snapshot::{self, Item, Parser};
use crate::target::Profile;

const READ_BYTES: usize = 128 * 1024;
const ACKNOWLEDGE_INTERVAL: Duration = Duration::from_millis(250);

pub enum Message {
    /// A snapshot follows, which replaces all that came from this source.
    Snapshot,
    Received {
        bytes: u64,
        total_bytes: Option<u64>,
    },
    Items(Vec<Item>),
    Copied {
        bytes: u64,
    },
    /// The writes go on from here.
    Following(Position),
    /// Each with the offset at which its command ends, and the offset of them all.
    Changes(Vec<(u64, Change)>, u64),
    /// `None` if the source cannot tell.
    Probed(Option<Probe>),
    Disconnected(Error),
    Failed(Error),
}

/// Sends for one source. The tasks that hold one end with the session, so sending cannot fail.
#[derive(Clone)]
pub struct Outbox {
    pub source: usize,
    pub sender: mpsc::Sender<(usize, Message)>,
}

impl Outbox {
    pub async fn send(&self, message: Message) {
        let _ = self.sender.send((self.source, message)).await;
    }
}

pub struct Feed {
    source: Source,
    outbox: Outbox,
    target: Profile,
    /// `None` when we need a snapshot.
    position: Option<Position>,
    /// The database that is selected at that position.
    db: u64,
}

impl Feed {
    pub fn new(source: Source, outbox: Outbox, target: Profile) -> Self {
        Self { source, outbox, target, position: None, db: 0 }
    }

    pub async fn run(mut self) {
        loop {
            let Err(error) = self.follow().await;
            if !calls_for_reconnecting(&error) {
                return self.outbox.send(Message::Failed(error)).await;
            }
            self.outbox.send(Message::Disconnected(error)).await;
            sleep(PAUSE).await;
        }
    }

    async fn follow(&mut self) -> Result<Infallible, Error> {
        let mut connection = self.source.connect().await?;
        let (position, has_snapshot) = connection.synchronize(self.position.as_ref()).await?;
        if has_snapshot {
            self.position = None;
            self.copy(&mut connection).await?;
        }
        self.position = Some(position.clone());
        self.outbox.send(Message::Following(position.clone())).await;
        let outcome = tokio::select! {
            outcome = self.read_writes(&mut connection.input, position) => outcome,
            Err(cause) = acknowledge(&mut connection.output) => Err(cause),
        };
        let name = &self.source.name;
        Err(match outcome {
            Err(cause) => connection.broken(cause),
            Ok(Obstacle::Script) => Error::Unsupported(format!(
                "{name} replicates scripts as text, not by their effects as Redis 5 and later do"
            )),
            Ok(Obstacle::NeedsSnapshot(command)) => {
                self.position = None;
                Error::Unavailable(format!("it ran {}, which takes a new snapshot", command.escape_debug()))
            }
        })
    }

    async fn copy(&mut self, connection: &mut Connection) -> Result<(), Error> {
        let mut payload = Payload::start(connection).await?;
        self.outbox.send(Message::Snapshot).await;
        let (Outbox { source, sender }, slots, target) = (self.outbox.clone(), self.source.slots(), self.target);
        let parser = Parser::spawn(move |input| {
            let deliver = |items| sender.blocking_send((source, Message::Items(items))).is_ok();
            snapshot::unpack(input, slots.as_deref(), target, deliver)
        });
        let received = async {
            while let Some(chunk) = payload.next(connection).await? {
                parser.feed(chunk).await;
                let Payload { received_bytes: bytes, total_bytes, .. } = payload;
                self.outbox.send(Message::Received { bytes, total_bytes }).await;
            }
            Ok::<_, Error>(())
        }
        .await;
        // Also after a failure, so that no item of this snapshot comes after the start of the next.
        let parsed = parser.finish().await;
        received?;
        let file = format!("the snapshot of {}", self.source.name);
        self.db = parsed.map_err(|cause| Error::DamagedPart { file, cause: cause.to_string() })?.stream_database;
        self.outbox.send(Message::Copied { bytes: payload.received_bytes }).await;
        Ok(())
    }

    async fn read_writes(
        &mut self,
        input: &mut (impl AsyncRead + Unpin),
        mut position: Position,
    ) -> io::Result<Obstacle> {
        let (mut buffer, mut parser, slots) = (Vec::new(), RequestParser::default(), self.source.slots());
        let is_owned =
            |change: &Change| change.key().zip(slots.as_ref()).is_none_or(|(key, slots)| slots.contains(key.slot()));
        loop {
            buffer.reserve(READ_BYTES);
            if within(PATIENCE, input.read_buf(&mut buffer)).await? == 0 {
                return Err(closed());
            }
            let mut translator = Translator { db: self.db, now_ms: self.target.clock.now_ms() };
            let (mut changes, mut args, mut parsed_bytes) = (Vec::new(), Vec::new(), 0);
            loop {
                args.clear();
                let length = match parser.parse(&buffer[parsed_bytes..], Limits::TRUSTED, &mut args) {
                    Ok(Request::Incomplete) => break,
                    Ok(Request::InPlace { length }) => length,
                    _ => return Ok(Obstacle::NeedsSnapshot("something that cannot be read".into())),
                };
                parsed_bytes += length;
                position.offset += length as u64;
                match translator.translate(&args) {
                    Ok(fresh) => {
                        changes.extend(fresh.into_iter().filter(is_owned).map(|change| (position.offset, change)))
                    }
                    Err(obstacle) => return Ok(obstacle),
                }
            }
            if parsed_bytes > 0 {
                buffer.drain(..parsed_bytes);
                buffer.shrink_to(2 * READ_BYTES);
                self.outbox.send(Message::Changes(changes, position.offset)).await;
                // Only now, since this future may be dropped while it waits to send.
                (self.position, self.db) = (Some(position.clone()), translator.db);
            }
        }
    }
}

/// Always offset 0: the source must not count us for `WAIT`, or choose us in a `FAILOVER`.
async fn acknowledge(output: &mut Output) -> io::Result<Infallible> {
    loop {
        output.send(&request(&["REPLCONF", "ACK", "0"])).await?;
        sleep(ACKNOWLEDGE_INTERVAL).await;
    }
}
