//! What became of a part.

use slotwise_resp::Reply;

pub enum Outcome<'a> {
    Answered(&'a [u8]),
    NotRun(Obstacle),
    /// It was sent whole, and the link ended without an answer.
    Lost,
}

/// Why a part has not run.
#[derive(Debug, Clone)]
pub enum Obstacle {
    /// Its keys have left for this endpoint, ahead of their slot.
    Ask(String),
    Unserved(String),
    /// The node has refused a link's greeting.
    Login(String),
}

/// The errors that a node gives before it runs anything.
const REFUSALS: [&str; 5] = [
    "CLUSTERDOWN Hash slot not served",
    "CLUSTERDOWN The cluster is down",
    "CLUSTERDOWN The cluster is down and only accepts read commands",
    "LOADING Redis is loading the dataset in memory",
    "TRYAGAIN Multiple keys request during rehashing of slot",
];

const REFUSAL_WITH_REASON: &str = "CLUSTERDOWN The cluster is down: ";

const REMARK: &str = " (from the script)";

impl Obstacle {
    pub(super) fn in_reply(reply: &[u8]) -> Option<Self> {
        let text = error_text(reply)?;
        match text.splitn(4, ' ').collect::<Vec<_>>()[..] {
            ["ASK", slot, endpoint] if is_redirection(slot, endpoint) => Some(Self::Ask(endpoint.into())),
            ["MOVED", slot, endpoint] if is_redirection(slot, endpoint) => Some(Self::Unserved("it is moving".into())),
            _ if text.starts_with(REFUSAL_WITH_REASON) && !text.ends_with(REMARK) => Some(Self::Unserved(text.into())),
            _ => REFUSALS.contains(&text).then(|| Self::Unserved(text.into())),
        }
    }
}

/// A script may end with any error, after any write. One that reads as a refusal would have the proxy run it again, so
/// the node adds a remark. The script's reply begins at `start`.
pub fn tell_from_refusal(reply: &mut Reply, start: usize) {
    if Obstacle::in_reply(&reply.as_bytes()[start..]).is_some() {
        reply.truncate(reply.len() - b"\r\n".len());
        reply.raw(REMARK.as_bytes());
        reply.raw(b"\r\n");
    }
}

fn is_redirection(slot: &str, endpoint: &str) -> bool {
    slot.parse::<u16>().is_ok() && endpoint.rsplit_once(':').is_some_and(|(_, port)| port.parse::<u16>().is_ok())
}

#[inline]
pub(super) fn error_text(reply: &[u8]) -> Option<&str> {
    str::from_utf8(reply.strip_prefix(b"-")?.strip_suffix(b"\r\n")?).ok()
}
