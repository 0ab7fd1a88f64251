//! The latest commands that were slow, large, or had a large reply.

use std::collections::VecDeque;

use parking_lot::{Mutex, MutexGuard};
use slotwise_config::Settings;

use crate::client::Handle;
use crate::clock;

const MAX_ARGUMENTS: usize = 32;
const MAX_ARGUMENT_BYTES: usize = 128;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Measure {
    DurationUs,
    RequestBytes,
    ReplyBytes,
}

impl Measure {
    pub const ALL: [Self; 3] = [Self::DurationUs, Self::RequestBytes, Self::ReplyBytes];

    #[inline]
    pub fn is_notable(self, amount: u64, settings: &Settings) -> bool {
        let threshold = [settings.slow_command_us, settings.large_request_bytes, settings.large_reply_bytes];
        // -1 becomes a threshold that nothing reaches.
        amount >= threshold[self as usize] as u64
    }

    fn kept(self, settings: &Settings) -> usize {
        [settings.slow_commands_kept, settings.large_requests_kept, settings.large_replies_kept][self as usize] as usize
    }
}

pub struct Record {
    pub id: u64,
    pub time_seconds: i64,
    pub amount: u64,
    pub arguments: Vec<Vec<u8>>,
    pub address: String,
    pub client_name: String,
}

#[derive(Default)]
pub struct Records {
    next_id: u64,
    pub newest_first: VecDeque<Record>,
}

#[derive(Default)]
pub struct CommandLog([Mutex<Records>; 3]);

impl CommandLog {
    pub fn records(&self, measure: Measure) -> MutexGuard<'_, Records> {
        self.0[measure as usize].lock()
    }

    pub fn add(&self, measure: Measure, amount: u64, arguments: &[&[u8]], client: &Handle, settings: &Settings) {
        let (address, client_name) = (client.ends.peer_text(settings), client.profile.lock().name.clone());
        let (arguments, time_seconds) = (abridged(arguments), clock::now_seconds());
        let mut records = self.records(measure);
        let id = records.next_id;
        records.next_id += 1;
        records.newest_first.push_front(Record { id, time_seconds, amount, arguments, address, client_name });
        records.newest_first.truncate(measure.kept(settings));
    }
}

fn abridged(arguments: &[&[u8]]) -> Vec<Vec<u8>> {
    let shown = if arguments.len() > MAX_ARGUMENTS { MAX_ARGUMENTS - 1 } else { arguments.len() };
    let cut = |argument: &&[u8]| match argument.split_at_checked(MAX_ARGUMENT_BYTES) {
        Some((start, rest @ [_, ..])) => [start, format!("... ({} more bytes)", rest.len()).as_bytes()].concat(),
        _ => argument.to_vec(),
    };
    let rest = (shown < arguments.len()).then(|| format!("... ({} more arguments)", arguments.len() - shown));
    arguments[..shown].iter().map(cut).chain(rest.map(String::into_bytes)).collect()
}
