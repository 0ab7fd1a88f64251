//! Keeping a link open to every member, and passing on what arrives.

use std::net::IpAddr;

use super::group::Who;
use super::link::Purpose;
use super::{Engine, Group, Local};
use crate::LinkId;
use crate::wire::{Answer, HELLO_CHANNEL};

/// Which of a group's links.
#[derive(Clone, Copy)]
enum End {
    Commands(Who),
    Subscription(usize),
}

impl Engine {
    /// `local_ip` is our own end, which peers are told unless `announce-ip` is set.
    pub fn handle_connected(&mut self, link: LinkId, local_ip: IpAddr) {
        if let Some((group, local, end)) = self.route(link) {
            group.introduce(local, end, local_ip);
            group.step(local);
        }
    }

    pub fn handle_closed(&mut self, link: LinkId) {
        match self.route(link) {
            Some((group, local, End::Commands(who))) => group.contact_mut(who).disconnect(local),
            Some((group, local, End::Subscription(index))) => group.servers[index].subscription.close(local),
            None => {}
        }
    }

    pub fn handle_answer(&mut self, link: LinkId, answer: Answer) {
        match self.route(link) {
            Some((group, local, End::Commands(who))) => {
                group.take_answer(local, who, answer);
                group.step(local);
            }
            Some((group, local, End::Subscription(index))) => {
                if let Some(hello) = group.take_published(local, index, answer) {
                    self.handle_hello(hello.as_bytes());
                }
            }
            None => {}
        }
    }

    fn route(&mut self, link: LinkId) -> Option<(&mut Group, &mut Local, End)> {
        let group = self.groups.get_mut(self.local.routes.get(&link)?)?;
        let commands = group.everyone().find(|who| group.contact(*who).link.id == Some(link));
        let subscription = || group.servers.iter().position(|server| server.subscription.id == Some(link));
        let end = commands.map(End::Commands).or_else(|| subscription().map(End::Subscription))?;
        Some((group, &mut self.local, end))
    }
}

impl Group {
    pub(super) fn keep_links(&mut self, local: &mut Local) {
        self.everyone().for_each(|who| self.keep_command_link(local, who));
        (0..self.servers.len()).for_each(|index| self.keep_subscription(local, index));
    }

    fn keep_command_link(&mut self, local: &mut Local, who: Who) {
        let (period_ms, patience_ms, name) = (self.ping_period_ms(local), self.policy.down_after_ms / 2, &self.name);
        let contact = match who {
            Who::Server(index) => &mut self.servers[index].contact,
            Who::Peer(index) => &mut self.peers[index].contact,
        };
        let (link, target) = (&contact.link, local.socket_of(&contact.address));
        let is_stuck = link.pending.front().is_some_and(|(_, sent_at_ms)| local.since(*sent_at_ms) > patience_ms)
            && link.is_older_than(local, local.timing.min_link_age_ms);
        if link.id.is_some() && (is_stuck || link.target != target) {
            contact.disconnect(local);
        }
        // Every change of role closes our links, which must not look like a failure.
        let retry_ms = if contact.is_down() { period_ms } else { period_ms / 4 };
        if contact.link.id.is_none() && contact.link.is_older_than(local, retry_ms.max(1)) {
            local.look_up(&contact.address, period_ms);
            contact.link.open(local, name, &contact.address);
        }
    }

    fn keep_subscription(&mut self, local: &mut Local, index: usize) {
        let retry_ms = self.ping_period_ms(local);
        let server = &mut self.servers[index];
        let (link, target) = (&mut server.subscription, local.socket_of(&server.contact.address));
        // Our own hellos come back on it, so a working one is never quiet for long.
        let is_stuck = local.since(link.heard_at_ms) > 3 * local.timing.publish_period_ms
            && link.is_older_than(local, local.timing.min_link_age_ms);
        if is_stuck || link.target != target {
            link.close(local);
        }
        if link.id.is_none() && server.contact.link.is_up() && link.is_older_than(local, retry_ms) {
            link.open(local, &self.name, &server.contact.address);
        }
    }

    fn introduce(&mut self, local: &mut Local, end: End, local_ip: IpAddr) {
        let (who, kind) = match end {
            End::Commands(who) => (who, "cmd"),
            End::Subscription(index) => (Who::Server(index), "pubsub"),
        };
        let mut requests = Vec::new();
        let (user, password) = match who {
            Who::Server(_) => (&self.policy.user[..], &self.policy.password),
            Who::Peer(_) if local.options.password.is_empty() => (&[][..], &local.listener.password),
            Who::Peer(_) => (&local.options.user[..], &local.options.password),
        };
        if !password.is_empty() {
            let credentials: Vec<_> = [user, password].into_iter().filter(|word| !word.is_empty()).collect();
            requests.push((Purpose::Login, self.command(who, "AUTH", &credentials)));
        }
        let name = format!("sentinel-{}-{kind}", &local.id.as_str()[..8]);
        requests.push((Purpose::Courtesy, self.command(who, "CLIENT", &["SETNAME", &name])));
        let link = match end {
            End::Commands(Who::Server(index)) => &mut self.servers[index].contact.link,
            End::Commands(Who::Peer(index)) => {
                requests.push((Purpose::Identity, self.command(who, "SENTINEL", &["MYID"])));
                &mut self.peers[index].contact.link
            }
            End::Subscription(index) => {
                requests.push((Purpose::Subscribe, self.command(who, "SUBSCRIBE", &[HELLO_CHANNEL])));
                &mut self.servers[index].subscription
            }
        };
        link.local_ip = Some(local_ip);
        requests.into_iter().for_each(|(purpose, words)| link.send(local, purpose, words));
    }

    fn take_answer(&mut self, local: &mut Local, who: Who, answer: Answer) {
        let contact = self.contact_mut(who);
        let Some((purpose, sent_at_ms)) = contact.link.pending.pop_front() else {
            contact.complain(local, "has answered without being asked");
            return contact.disconnect(local);
        };
        match (purpose, who, answer) {
            (Purpose::Ping, _, answer) => self.take_pong(local, who, &answer),
            (Purpose::Info, Who::Server(index), Answer::Text(text)) => self.take_report(local, index, text, sent_at_ms),
            (Purpose::Question, Who::Peer(index), answer) => self.take_verdict(local, index, &answer, sent_at_ms),
            // Addresses change hands. Whoever is there now, ourselves perhaps, must not vote in this peer's name.
            (Purpose::Identity, Who::Peer(index), Answer::Text(id)) if id != self.peers[index].id.as_str() => {
                self.contact_mut(who).complain(local, "is no longer the Sentinel that was there");
                self.contact_mut(who).disconnect(local);
            }
            (Purpose::Handover, _, Answer::Error(cause)) => self.take_refused_handover(local, &cause),
            // The rest of the text may repeat the password.
            (Purpose::Login, _, Answer::Error(cause)) => {
                let code = cause.split(' ').next().unwrap_or_default();
                self.contact_mut(who).complain(local, &format!("refuses our password ({code})"));
            }
            (Purpose::Info | Purpose::Hello | Purpose::Order, _, Answer::Error(cause)) => {
                self.contact_mut(who).complain(local, &format!("refuses a command: {cause}"));
            }
            _ => {}
        }
    }

    /// Returns the text of a hello.
    fn take_published(&mut self, local: &mut Local, index: usize, answer: Answer) -> Option<String> {
        let server = &mut self.servers[index];
        server.subscription.heard_at_ms = local.now_ms;
        match (server.subscription.pending.pop_front(), answer) {
            (Some((Purpose::Subscribe, _)), Answer::Error(cause)) => {
                server.contact.complain(local, &format!("refuses a command: {cause}"));
                server.subscription.close(local);
                None
            }
            (None, Answer::List(parts)) => match <[Answer; 3]>::try_from(parts) {
                Ok([_, _, Answer::Text(hello)]) => Some(hello),
                _ => None,
            },
            _ => None,
        }
    }
}
