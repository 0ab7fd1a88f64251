//! A small cluster, and an engine with no network behind it.

use slotwise_cluster::{
    Charter, CopyId, Engine, Entry, LinkId, LocalData, NodeId, Settings, Stamp, Topology, Transmit,
};

/// The id that is forty of one letter.
pub fn id(letter: u8) -> NodeId {
    NodeId::parse(&[letter; NodeId::LEN]).unwrap()
}

/// The `nodes.conf` of one of the primaries `a`, `b` and `c`, or of `d`, which follows `a`. They have few
/// slots, which keeps each run short.
pub fn nodes_conf(myself: u8) -> String {
    let line = |letter: u8, role: &str, rest: &str| {
        let (flag, number) = (if letter == myself { "myself," } else { "" }, letter - b'a' + 1);
        format!("{} 127.0.0.{number}:6379@16379,host-{number} {flag}{role} 0 0 {rest}\n", id(letter))
    };
    [
        line(b'a', "master -", &format!("1 connected 0-15 [3->-{}]", id(b'b'))),
        line(b'b', "master -", "2 connected 16-31"),
        line(b'c', "master -", "3 connected 32-47"),
        line(b'd', &format!("slave {}", id(b'a')), "1 connected"),
        "vars currentEpoch 3 lastVoteEpoch 0\n".into(),
    ]
    .concat()
}

/// What that cluster may have agreed on with this ballot.
pub fn charter(ballot: u64) -> Charter {
    let entry = |letter: u8| {
        let (node, first) = (id(letter), 16 * u16::from(letter - b'a'));
        let in_sync = [CopyId { node, token: 7 }].into();
        (node, Entry { epoch: ballot, fence: 1, slots: (first..first + 16).collect(), in_sync })
    };
    let (stamp, voters) = (Stamp { generation: 1, lineage: 2, ballot }, (b'a'..=b'd').map(id).collect());
    Charter { stamp, revision: ballot, voters, entries: (b'a'..=b'c').map(entry).collect() }
}

pub struct Node {
    pub engine: Engine,
    /// Those that the engine has opened.
    pub links: Vec<LinkId>,
    now_ms: u64,
}

impl Node {
    pub fn start(topology: Topology) -> Self {
        let (settings, now_ms) = (
            Settings { node_timeout_ms: 2000, requires_full_coverage: false, ..Settings::default() },
            1_700_000_000_000,
        );
        let engine = Engine::new(topology, settings, now_ms, fastrand::Rng::with_seed(1));
        let mut node = Self { engine, links: Vec::new(), now_ms };
        node.wait(100);
        node
    }

    /// Lets time pass. Whatever has happened, the node must be able to start again from what it saves.
    pub fn wait(&mut self, duration_ms: u64) {
        self.now_ms += duration_ms;
        let heard_from_primary_ms = Some(self.now_ms);
        let local = LocalData { has_copy: true, is_following: true, heard_from_primary_ms, ..LocalData::default() };
        self.engine.observe(self.now_ms, local);
        self.engine.tick();
        let output = self.engine.poll_output();
        for transmit in output.transmits {
            if let Transmit::Connect(link, _) = transmit {
                self.engine.handle_connected(link);
                self.links.push(link);
            }
        }
        if output.save.is_some() {
            let saved = self.engine.topology().to_file();
            Topology::from_file(&saved).unwrap_or_else(|cause| panic!("{cause}, in\n{saved}"));
        }
    }
}
