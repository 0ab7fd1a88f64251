//! What a Sentinel sends unasked: `PING`, `INFO`, hellos, and questions to its peers.

use super::failover::Stage;
use super::group::{PRIMARY, Who};
use super::link::Purpose;
use super::{Group, Local};
use crate::Address;
use crate::wire::{HELLO_CHANNEL, Hello, Question};

/// Between two `INFO` while clients are waiting for a promotion, and while anything else is amiss.
const URGENT_INFO_PERIOD_MS: u64 = 50;
const WATCHFUL_INFO_PERIOD_MS: u64 = 1000;

impl Group {
    pub(super) fn probe(&mut self, local: &mut Local) {
        let (ping_period_ms, info_period_ms) = (self.ping_period_ms(local), self.info_period_ms(local));
        let has_question = self.primary().contact.is_down() || self.stage() == Some(Stage::Electing);
        for who in self.everyone() {
            let link = &self.contact(who).link;
            let is_server = matches!(who, Who::Server(_));
            let [pings, reads_info, greets, asks] = [
                link.is_due(local, Purpose::Ping, ping_period_ms),
                is_server && link.is_due(local, Purpose::Info, info_period_ms),
                link.is_due(local, Purpose::Hello, local.timing.publish_period_ms),
                !is_server && has_question && link.is_due(local, Purpose::Question, local.timing.ask_period_ms),
            ];
            if pings {
                self.contact_mut(who).silent_since_ms.get_or_insert(local.now_ms);
                self.send(local, who, Purpose::Ping, "PING", &[]);
            }
            if reads_info {
                self.send(local, who, Purpose::Info, "INFO", &[]);
            }
            if greets && !self.may_be_paused(local, who) {
                self.greet(local, who);
            }
            if asks {
                self.ask(local, who);
            }
        }
    }

    pub(super) fn ping_period_ms(&self, local: &Local) -> u64 {
        local.timing.ping_period_ms.min(self.policy.down_after_ms)
    }

    fn info_period_ms(&self, local: &Local) -> u64 {
        let usual_ms = local.timing.info_period_ms;
        let is_amiss = |index: usize| {
            let replica = &self.servers[index];
            replica.contact.is_reachable() && !(self.follows_primary(local, index) && replica.says(|it| it.is_linked()))
        };
        let is_calm = !self.primary().contact.is_down()
            && local.since(self.configured_at_ms) > usual_ms
            && !self.replicas().any(is_amiss);
        match self.stage() {
            Some(Stage::Selecting | Stage::HandingOver(_) | Stage::Promoting(_)) => URGENT_INFO_PERIOD_MS,
            None if is_calm => usual_ms,
            _ => usual_ms.min(WATCHFUL_INFO_PERIOD_MS),
        }
    }

    /// A server that is handing over would hold a `PUBLISH`, and all that we send after it, such as the order to stop.
    /// So a new link carries none until the server has said how it is.
    fn may_be_paused(&self, local: &Local, who: Who) -> bool {
        let Who::Server(index) = who else { return false };
        let server = &self.servers[index];
        (who == PRIMARY && matches!(self.stage(), Some(Stage::HandingOver(_))))
            || !server.says(|report| !report.is_handing_over)
            || !server.contact.link.is_older_than(local, local.since(server.reported_at_ms))
    }

    fn greet(&mut self, local: &mut Local, who: Who) {
        let Some(local_ip) = self.contact(who).link.local_ip else { return };
        let hello = Hello {
            sender: Address {
                host: local.options.announce_ip.clone().unwrap_or_else(|| local_ip.to_string()),
                port: local.options.announce_port.unwrap_or(local.listener.port),
            },
            id: local.id,
            current_epoch: local.current_epoch,
            group: self.name.clone(),
            primary: local.announced(self.address(PRIMARY)),
            config_epoch: self.config_epoch,
        };
        self.send(local, who, Purpose::Hello, "PUBLISH", &[HELLO_CHANNEL, &hello.to_string()]);
    }

    fn ask(&mut self, local: &mut Local, who: Who) {
        let candidacy = self.failover.filter(|failover| failover.stage == Stage::Electing);
        let question = Question {
            primary: local.announced(self.address(PRIMARY)),
            epoch: candidacy.map_or(local.current_epoch, |failover| failover.epoch),
            candidate: candidacy.map(|_| local.id),
        };
        let [host, port, epoch, candidate] = question.words();
        self.send(
            local,
            who,
            Purpose::Question,
            "SENTINEL",
            &["is-master-down-by-addr", &host, &port, &epoch, &candidate],
        );
    }
}
