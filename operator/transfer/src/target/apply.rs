//! Runs a batch of writes: on all nodes at once, in order within a slot, and following redirections.

use std::collections::BTreeMap;
use std::time::Duration;

use futures::future::try_join_all;
use slotwise_resp::SLOT_COUNT;
use tokio::time::{Instant, sleep};

use super::{RETRY_INTERVAL, Target, Write};
use crate::Error;
use crate::server::{PATIENCE, is_passing_refusal};

const CONFIRM_INTERVAL: Duration = Duration::from_secs(1);

/// A write that has not run. If the error is transient, that is because a later one overtook it.
pub struct Failure {
    /// In the batch.
    pub index: usize,
    pub error: Error,
}

/// A write that is still to run, with the reply that turned it away, if any.
struct Waiting {
    index: usize,
    reply: String,
}

impl Target {
    /// The writes' databases must exist. An empty batch keeps the connections alive.
    pub async fn apply(&mut self, writes: &[Write]) -> Result<Vec<Failure>, Error> {
        if self.confirmed_at.elapsed() > CONFIRM_INTERVAL {
            self.confirm().await?;
        }
        let (mut waiting, mut failures) = (Vec::new(), Vec::new());
        for (index, write) in writes.iter().enumerate() {
            match write.longest_argument_bytes {
                bytes if bytes <= self.max_argument_bytes => waiting.push(Waiting { index, reply: String::new() }),
                bytes => {
                    let reason = format!("{bytes} bytes in one piece exceed its proto-max-bulk-len");
                    failures.push(self.failure(writes, index, reason));
                }
            }
        }
        let mut deadline = Instant::now() + PATIENCE;
        while !waiting.is_empty() {
            let refusals = self.send(writes, &waiting).await?;
            if refusals.len() < waiting.len() {
                deadline = Instant::now() + PATIENCE;
            }
            let is_retry = !waiting[0].reply.is_empty();
            waiting = self.sort_out(writes, &waiting, refusals, &mut failures);
            let Some(first) = waiting.first() else { break };
            if Instant::now() > deadline {
                return Err(self.failure(writes, first.index, first.reply.clone()).error);
            }
            if is_retry {
                sleep(RETRY_INTERVAL).await;
            }
            self.confirm().await?;
        }
        Ok(failures)
    }

    /// As `apply`, but any failure is an error.
    pub async fn apply_all(&mut self, writes: &[Write]) -> Result<(), Error> {
        self.apply(writes).await?.into_iter().next().map_or(Ok(()), |failure| Err(failure.error))
    }

    async fn send(&mut self, writes: &[Write], waiting: &[Waiting]) -> Result<BTreeMap<usize, String>, Error> {
        let mut shares = vec![Vec::new(); self.nodes.len()];
        for Waiting { index, reply } in waiting {
            let asked = reply.strip_prefix("ASK ").and_then(|rest| rest.split(' ').nth(1));
            let asked = asked.and_then(|address| self.nodes.iter().position(|node| node.is_at(address)));
            shares[asked.unwrap_or(self.owners[usize::from(writes[*index].slot)])].push((*index, asked.is_some()));
        }
        let mut by_id = BTreeMap::new();
        for (node, share) in shares.into_iter().enumerate() {
            if !share.is_empty() {
                self.link(node).await?;
                by_id.insert(self.nodes[node].id.clone(), share);
            }
        }
        let mut sends = Vec::new();
        for (id, link) in &mut self.links {
            sends.push(link.send(writes, by_id.remove(id).unwrap_or_default()));
        }
        Ok(try_join_all(sends).await?.into_iter().flatten().collect())
    }

    /// Gives the writes to send again.
    fn sort_out(
        &self,
        writes: &[Write],
        sent: &[Waiting],
        refusals: BTreeMap<usize, String>,
        failures: &mut Vec<Failure>,
    ) -> Vec<Waiting> {
        if refusals.is_empty() {
            return Vec::new();
        }
        let mut last_run = vec![0; SLOT_COUNT];
        for Waiting { index, .. } in sent.iter().filter(|sent| !refusals.contains_key(&sent.index)) {
            last_run[usize::from(writes[*index].slot)] = *index;
        }
        let mut again = Vec::new();
        for (index, reply) in refusals {
            let write = &writes[index];
            // After `ASK`, every later write to that key is sent on too, so what did run concerns other keys.
            let is_in_order = reply.starts_with("ASK ") || last_run[usize::from(write.slot)] <= index;
            if is_passing_refusal(&reply) && is_in_order {
                again.push(Waiting { index, reply });
            } else {
                failures.push(self.failure(writes, index, reply));
            }
        }
        again
    }

    fn failure(&self, writes: &[Write], index: usize, reply: String) -> Failure {
        let write = &writes[index];
        let node = self.nodes[self.owners[usize::from(write.slot)]].endpoint.to_string();
        let what = format!("the key \"{}\"", write.key);
        Failure { index, error: Error::Refused { node, what, reply } }
    }
}
