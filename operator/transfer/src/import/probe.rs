//! Keeps asking a source how far it is. Only that shows the lag: its stream says nothing of what is still to come.

use std::collections::BTreeMap;
use std::convert::Infallible;
use std::time::Duration;

use tokio::time::{Instant, sleep};

use super::feed::{Message, Outbox};
use super::source::{Source, calls_for_reconnecting};
use crate::Error;
use crate::server::{PAUSE, Position};

const INTERVAL: Duration = Duration::from_millis(200);

pub struct Probe {
    /// Every write that the source had acknowledged by then is before `position`.
    pub asked_at: Instant,
    pub position: Position,
    pub keys_by_database: BTreeMap<u64, u64>,
}

pub async fn run(mut source: Source, outbox: Outbox) {
    loop {
        let Err(error) = watch(&mut source, &outbox).await;
        if !calls_for_reconnecting(&error) {
            return outbox.send(Message::Failed(error)).await;
        }
        outbox.send(Message::Probed(None)).await;
        sleep(PAUSE).await;
    }
}

async fn watch(source: &mut Source, outbox: &Outbox) -> Result<Infallible, Error> {
    let mut connection = source.connect().await?;
    loop {
        let asked_at = Instant::now();
        let info = connection.info().await?;
        source.check(&mut connection).await?;
        let probe = Probe { asked_at, position: info.position(), keys_by_database: info.keys_by_database() };
        outbox.send(Message::Probed((info.is_primary() || info.is_linked_replica()).then_some(probe))).await;
        sleep(INTERVAL).await;
    }
}
