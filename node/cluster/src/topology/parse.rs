//! Reading `nodes.conf`: ours, Redis's or Valkey's.

use std::collections::{BTreeMap, BTreeSet};
use std::str::FromStr;
use std::sync::Arc;

use super::charter_text::split;
use super::print::FLAG_NAMES;
use super::{Address, Charter, Ledger, Liveness, Member, Role, Topology, is_announceable, is_hostname};
use crate::wire::Flags;
use crate::{NodeId, SLOT_COUNT, SlotSet};

#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum ParseError {
    #[error("line {line}: {problem}")]
    Line { line: usize, problem: String },
    #[error("no line has the flag myself")]
    NoMyself,
    #[error("this node is a replica, and its primary is not listed")]
    NoPrimary,
}

type Result<T> = std::result::Result<T, String>;

#[derive(Default)]
struct File {
    my_id: Option<NodeId>,
    members: BTreeMap<NodeId, Member>,
    assigned: SlotSet,
    current_epoch: u64,
    last_vote_epoch: u64,
    migrating: BTreeMap<u16, NodeId>,
    importing: BTreeMap<u16, NodeId>,
    ledger: Ledger,
}

impl Topology {
    pub fn from_file(text: &str) -> std::result::Result<Self, ParseError> {
        let mut file = File::default();
        for (line, text) in (1..).zip(text.lines()) {
            let words: Vec<_> = text.split_ascii_whitespace().collect();
            file.read_line(&words).map_err(|problem| ParseError::Line { line, problem })?;
        }
        let File { my_id, members: mut peers, current_epoch, last_vote_epoch, migrating, importing, ledger, .. } = file;
        let current_epoch = peers.values().map(|it| it.config_epoch).fold(current_epoch.max(last_vote_epoch), u64::max);
        let myself = my_id.and_then(|id| peers.remove(&id)).ok_or(ParseError::NoMyself)?;
        let mut topology = Self { myself, peers, current_epoch, last_vote_epoch, migrating, importing, ledger };
        if !topology.myself.is_primary() && topology.my_primary().is_none() {
            return Err(ParseError::NoPrimary);
        }
        // A replica hears of these from its primary again.
        if !topology.myself.is_primary() {
            (topology.migrating, topology.importing) = Default::default();
        }
        let primaries = topology.members().filter(|member| member.is_primary());
        for (id, shard) in primaries.map(|primary| (primary.id, primary.shard)).collect::<Vec<_>>() {
            topology.set_shard(id, shard);
        }
        Ok(topology)
    }
}

impl File {
    fn read_line(&mut self, words: &[&str]) -> Result<()> {
        match words {
            [] => Ok(()),
            ["vars", pairs @ ..] => pairs.chunks(2).try_for_each(|pair| match pair {
                ["currentEpoch", epoch] => value(epoch, "an epoch").map(|epoch| self.current_epoch = epoch),
                ["lastVoteEpoch", epoch] => value(epoch, "an epoch").map(|epoch| self.last_vote_epoch = epoch),
                ["slotwiseCharter", text] => charter(text).map(|it| self.ledger.decided = Some(it)),
                ["slotwisePending", text] => charter(text).map(|it| self.ledger.pending = Some(it)),
                ["slotwiseForgotten", ids] => node_ids(ids).map(|ids| self.ledger.forgotten = ids),
                ["slotwiseForeign", ids] => node_ids(ids).map(|ids| self.ledger.foreign = ids),
                ["slotwiseCopy", token] => value(token, "a token").map(|token| self.ledger.kept_token = Some(token)),
                [_, _] => Ok(()),
                _ => Err("a variable has no value".into()),
            }),
            [id, endpoint, flags, primary, _ping_sent, _pong_received, epoch, _link, slots @ ..] => {
                let (mut member, flags) = (member_at(node_id(id)?, endpoint)?, parse_flags(flags)?);
                member.config_epoch = value(epoch, "an epoch")?;
                if flags.has(Flags::REPLICA) {
                    member.role = Role::Replica((*primary != "-").then(|| node_id(primary)).transpose()?);
                }
                slots.iter().try_for_each(|word| self.read_slots(&mut member, word))?;
                self.add(member, flags)
            }
            _ => Err("it has too few fields".into()),
        }
    }

    fn add(&mut self, mut member: Member, flags: Flags) -> Result<()> {
        member.never_fails_over = flags.has(Flags::NO_FAILOVER);
        if flags.has(Flags::MYSELF) {
            self.my_id.replace(member.id).map_or(Ok(()), |_| Err("a second node has the flag myself"))?;
        } else if flags.has(Flags::FAILED) {
            member.liveness = Liveness::Failed { since_ms: 0 };
        }
        if flags.has(Flags::HANDSHAKE) {
            return Ok(());
        }
        self.members.insert(member.id, member).map_or(Ok(()), |twin| Err(format!("{} is listed twice", twin.id)))
    }

    fn read_slots(&mut self, member: &mut Member, word: &str) -> Result<()> {
        if let Some(open) = word.strip_prefix('[').and_then(|rest| rest.strip_suffix(']')) {
            let (table, (number, id)) = match (open.split_once("->-"), open.split_once("-<-")) {
                (Some(parts), _) => (&mut self.migrating, parts),
                (_, Some(parts)) => (&mut self.importing, parts),
                _ => return Err(is_not(word, "a moving slot")),
            };
            table.insert(slot(number)?, node_id(id)?);
            return Ok(());
        }
        if !member.is_primary() {
            return Err("a replica has slots".into());
        }
        let (first, last) = word.split_once('-').unwrap_or((word, word));
        let run = slot(first)?..=slot(last)?;
        if run.is_empty() {
            return Err(is_not(word, "a range of slots"));
        }
        if !self.assigned.insert_run(run.clone())
            && let Some(slot) = run.clone().find(|slot| self.assigned.contains(*slot))
        {
            return Err(format!("slot {slot} is assigned twice"));
        }
        member.slots.insert_run(run);
        Ok(())
    }
}

/// `ip:port@bus-port,hostname,name=value,...`, of which older servers write only the start.
fn member_at(id: NodeId, endpoint: &str) -> Result<Member> {
    let mut parts = endpoint.split(',');
    let (host, ports) =
        parts.next().and_then(|part| part.rsplit_once(':')).ok_or_else(|| is_not(endpoint, "an address"))?;
    let (port, bus_port) = ports.split_once('@').map_or((ports, None), |(port, bus_port)| (port, Some(bus_port)));
    let port: u16 = value(port, "a port")?;
    let bus_port = bus_port.map_or(Ok(port.wrapping_add(Address::BUS_PORT_OFFSET)), |port| value(port, "a port"))?;
    let (ip, announced_name) = match host.parse() {
        Ok(ip) => (Some(ip), None),
        Err(_) if host.is_empty() => (None, None),
        Err(_) if is_announceable(host) => (None, Some(host.to_owned())),
        Err(_) => return Err(is_not(host, "an IP address or a host name")),
    };
    let hostname = parts.next().unwrap_or("");
    if !is_hostname(hostname) {
        return Err(is_not(hostname, "a host name"));
    }
    let field = |prefix: &str| parts.clone().find_map(|field| field.strip_prefix(prefix));
    let shard = field("shard-id=").map_or(Ok(id), node_id)?;
    let second_port = field("tls-port=").map_or(Ok(0), |port| value(port, "a port"))?;
    let member = Member::new(id, shard, Address { ip, port, second_port, bus_port });
    Ok(Member { announced_name, hostname: hostname.into(), ..member })
}

fn parse_flags(names: &str) -> Result<Flags> {
    names.split(',').filter(|name| *name != "noflags").try_fold(Flags::default(), |flags, name| {
        let name = match name {
            "primary" => "master",
            "replica" => "slave",
            name => name,
        };
        let known = FLAG_NAMES.iter().find(|(_, known)| *known == name);
        known.map(|(flag, _)| flags.with(*flag, true)).ok_or_else(|| is_not(name, "a flag"))
    })
}

fn node_id(word: &str) -> Result<NodeId> {
    NodeId::parse(word.as_bytes()).ok_or_else(|| is_not(word, "a node id"))
}

fn node_ids(word: &str) -> Result<BTreeSet<NodeId>> {
    split::<NodeId, _>(word).ok_or_else(|| is_not(word, "a list of node ids"))
}

fn charter(word: &str) -> Result<Arc<Charter>> {
    Charter::parse(word).map(Arc::new).ok_or_else(|| "the charter is malformed".into())
}

fn slot(word: &str) -> Result<u16> {
    word.parse().ok().filter(|slot| *slot < SLOT_COUNT).ok_or_else(|| is_not(word, "a slot"))
}

fn value<T: FromStr>(word: &str, expected: &str) -> Result<T> {
    word.parse().map_err(|_| is_not(word, expected))
}

fn is_not(word: &str, expected: &str) -> String {
    format!("{word:?} is not {expected}")
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Expands `<a>` to an id of forty `a`.
    fn with_ids(text: &str) -> String {
        "abcd"
            .chars()
            .fold(text.into(), |text, letter| text.replace(&format!("<{letter}>"), &letter.to_string().repeat(40)))
    }

    #[test]
    fn reads_each_familys_lines_and_writes_what_it_reads() {
        let text = with_ids(
            "<b> ::1:7001@17001,b.example slave,nofailover <a> 0 17 3 connected\n\
             <a> 10.0.0.1:7000@17000,,tls-port=0,shard-id=<d> myself,master - 0 0 3 connected 0-5 9 [9->-<c>] [7-<-<c>]\n\
             <c> :0@0 master,fail,noaddr - 5 4 8 disconnected 7\n\
             <d> redis-3:7003@17003 master - 0 0 1 connected\n\
             vars currentEpoch 6 lastVoteEpoch 2\n",
        );
        let expected = with_ids(
            "<a> 10.0.0.1:7000@17000,,shard-id=<d> myself,master - 0 0 3 connected 0-5 9 [7-<-<c>] [9->-<c>]\n\
             <b> ::1:7001@17001,b.example,shard-id=<d> slave,nofailover <a> 0 0 3 disconnected\n\
             <c> :0@0,,shard-id=<c> master,fail,noaddr - 0 0 8 disconnected 7\n\
             <d> redis-3:7003@17003,,shard-id=<d> master - 0 0 1 disconnected\n\
             vars currentEpoch 8 lastVoteEpoch 2\n",
        );
        assert_eq!(Topology::from_file(&text).unwrap().to_file(), expected);
        assert_eq!(Topology::from_file(&expected).unwrap().to_file(), expected);
    }

    #[test]
    fn names_what_is_wrong() {
        for (text, error) in [
            ("<a> :1@2 master - 0 0 0 connected", "no line has the flag myself"),
            ("\n<a> :1@2 myself,master - 0 0", "line 2: it has too few fields"),
            ("<a> :1@2 myself,master - 0 0 0 connected 16384", "line 1: \"16384\" is not a slot"),
            ("<a> :1@2 myself,master - 0 0 0 connected 1-3 3", "line 1: slot 3 is assigned twice"),
            ("<a> :1@2 myself,master - 0 0 0 connected 5-3", "line 1: \"5-3\" is not a range of slots"),
            ("<a> :1@2 myself,slave <b> 0 0 0 connected", "this node is a replica, and its primary is not listed"),
        ] {
            assert_eq!(Topology::from_file(&with_ids(text)).unwrap_err().to_string(), error);
        }
    }
}
