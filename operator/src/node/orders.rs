//! The planner's orders as cluster commands.

use std::time::Duration;

use redis::InfoDict;
use tokio::time::{Instant, sleep};

use super::{Connection, Error, cluster};
use crate::plan::{Order, Promotion};

/// A node gives up on a manual failover after 5 s.
const PROMOTION_DEADLINE: Duration = Duration::from_secs(6);
const PROMOTION_POLL: Duration = Duration::from_millis(50);

impl Connection {
    pub async fn obey(&mut self, order: &Order) -> Result<(), Error> {
        match order {
            Order::Meet(peer) => self.call(cluster("MEET").arg(peer.ip().to_string()).arg(peer.port())).await,
            Order::Claim { slots, epoch } => {
                if let Some(epoch) = epoch {
                    self.call::<()>(cluster("SET-CONFIG-EPOCH").arg(epoch)).await?;
                }
                self.call(cluster("ADDSLOTSRANGE").arg(slots.ranges())).await
            }
            Order::Follow(primary) => self.call(cluster("REPLICATE").arg(primary)).await,
            Order::Discard => self.call(redis::cmd("FLUSHALL").arg("ASYNC")).await,
            Order::Detach => self.call(cluster("RESET").arg("SOFT")).await,
            Order::Forget(id) | Order::Abandon(id) => match self.call(cluster("FORGET").arg(id)).await {
                // Gossip got there first.
                Err(error) if error.to_string().contains("Unknown node") => Ok(()),
                outcome => outcome,
            },
            Order::Promote(promotion) => self.promote(*promotion).await,
            Order::Migrate { slots, target } => {
                self.call(cluster("MIGRATESLOTS").arg("SLOTSRANGE").arg(slots.ranges()).arg("NODE").arg(target)).await
            }
        }
    }

    /// Waits for the outcome, since asking again would start the failover over.
    async fn promote(&mut self, promotion: Promotion) -> Result<(), Error> {
        let mode = match promotion {
            Promotion::Switchover => None,
            Promotion::Force => Some("FORCE"),
            Promotion::Takeover | Promotion::AcceptLoss => Some("TAKEOVER"),
        };
        match self.call(cluster("FAILOVER").arg(mode)).await {
            // The nodes' own election got there first.
            Err(error) if error.to_string().contains("to a replica") => return Ok(()),
            outcome => outcome?,
        }
        let deadline = Instant::now() + PROMOTION_DEADLINE;
        while Instant::now() < deadline {
            let info: InfoDict = self.call(redis::cmd("INFO").arg("replication")).await?;
            if info.get::<String>("role").as_deref() == Some("master") {
                return Ok(());
            }
            sleep(PROMOTION_POLL).await;
        }
        Err(Error::NotPromoted)
    }
}
