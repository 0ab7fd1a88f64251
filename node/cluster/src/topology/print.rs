//! The text of `CLUSTER NODES` and of `nodes.conf`.

use super::charter_text::join;
use super::{Ledger, Member, Topology};
use crate::wire::Flags;

pub(super) const FLAG_NAMES: [(Flags, &str); 8] = [
    (Flags::MYSELF, "myself"),
    (Flags::PRIMARY, "master"),
    (Flags::REPLICA, "slave"),
    (Flags::SUSPECTED, "fail?"),
    (Flags::FAILED, "fail"),
    (Flags::HANDSHAKE, "handshake"),
    (Flags::NO_ADDRESS, "noaddr"),
    (Flags::NO_FAILOVER, "nofailover"),
];

impl Topology {
    /// A member's line in `CLUSTER NODES`, without the line's end.
    pub fn describe(&self, member: &Member) -> String {
        let comma = if member.hostname.is_empty() { "" } else { "," };
        self.line(member, &format!("{comma}{}", member.hostname), self.leader_of(member).config_epoch)
    }

    /// The contents of `nodes.conf`, in which the second port is the one with TLS.
    pub fn to_file(&self) -> String {
        let line = |member: &Member| {
            let tls_port = match member.address.second_port {
                0 => String::new(),
                port => format!(",tls-port={port}"),
            };
            self.line(member, &format!(",{}{tls_port},shard-id={}", member.hostname, member.shard), member.config_epoch)
                + "\n"
        };
        let lines: String = self.members().map(line).collect();
        let (current, voted) = (self.current_epoch, self.last_vote_epoch);
        format!("{lines}vars currentEpoch {current} lastVoteEpoch {voted}{}\n", variables(&self.ledger))
    }

    fn line(&self, member: &Member, after_address: &str, epoch: u64) -> String {
        let (is_myself, contact) = (member.id == self.myself.id, &member.contact);
        let flags = member.flags().with(Flags::MYSELF, is_myself);
        // A node that has met nobody does not know its own address, and needs none.
        let is_shown = |flag: Flags| flags.has(flag) && !(is_myself && flag == Flags::NO_ADDRESS);
        let names: Vec<_> = FLAG_NAMES.iter().filter(|(flag, _)| is_shown(*flag)).map(|(_, name)| *name).collect();
        let mut line = format!(
            "{} {}:{}@{}{after_address} {} {} {} {} {epoch} {}",
            member.id,
            member.host(),
            member.address.port,
            member.address.bus_port,
            names.join(","),
            member.primary().and_then(|id| self.member(id)).map_or("-", |primary| primary.id.as_str()),
            contact.ping_sent_ms.unwrap_or(0),
            contact.pong_received_ms.unwrap_or(0),
            if is_myself || contact.is_connected { "connected" } else { "disconnected" },
        );
        if !member.slots.is_empty() {
            line += &format!(" {}", member.slots);
        }
        if is_myself {
            let leaving = self.migrating.iter().map(|(slot, target)| (slot, '>', target));
            let mut open: Vec<_> =
                leaving.chain(self.importing.iter().map(|(slot, source)| (slot, '<', source))).collect();
            open.sort();
            line.extend(open.iter().map(|(slot, arrow, partner)| format!(" [{slot}-{arrow}-{partner}]")));
        }
        line
    }
}

/// Redis and Valkey skip variables that they do not know.
fn variables(ledger: &Ledger) -> String {
    let values = [
        ("Charter", join(&ledger.decided)),
        ("Pending", join(&ledger.pending)),
        ("Forgotten", join(&ledger.forgotten)),
        ("Foreign", join(&ledger.foreign)),
        ("Copy", join(ledger.kept_token)),
    ];
    let set = values.iter().filter(|(_, value)| !value.is_empty());
    set.map(|(name, value)| format!(" slotwise{name} {value}")).collect::<Vec<_>>().concat()
}
