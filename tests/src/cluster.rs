//! A cluster, formed the way the operator forms one.

use std::collections::BTreeSet;
use std::ops::{Deref, DerefMut};

use redis::cluster::{ClusterClientBuilder, ClusterConnection};

use crate::{Program, Server, await_following, eventually, eventually_equal};

/// With three shards, a key of each. Its slot is the number beside it.
pub const KEYS: [(&str, u16); 3] = [("b", 3300), ("c", 7365), ("a", 15495)];

pub struct Cluster(pub Vec<Server>);

pub fn lone(program: Program, settings: &str) -> Server {
    Server::start(program, &format!("--cluster-enabled yes {settings}"))
}

pub fn id(node: &Server) -> String {
    node.ask("CLUSTER MYID")
}

pub fn state(node: &Server) -> String {
    node.connect().field("CLUSTER INFO", "cluster_state")
}

pub fn await_leading(node: &Server) {
    eventually("the node leads", || node.connect().info("role") == "master" && state(node) == "ok");
}

impl Cluster {
    pub fn new(shards: usize, replicas: usize) -> Self {
        Self::of(&vec![Program::Slotwise; shards * (1 + replicas)], shards, "")
    }

    /// Node `n` leads shard `n`, and the later nodes are dealt to the shards in turn.
    pub fn of(programs: &[Program], shards: usize, settings: &str) -> Self {
        Self::form(programs.iter().map(|program| lone(*program, settings)).collect(), shards)
    }

    pub fn form(nodes: Vec<Server>, shards: usize) -> Self {
        let cluster = Self(nodes);
        for (index, node) in cluster.iter().enumerate() {
            let mut client = node.connect();
            client.ok(&format!("CLUSTER SET-CONFIG-EPOCH {}", index + 1));
            if index < shards {
                client.ok(&format!(
                    "CLUSTER ADDSLOTSRANGE {} {}",
                    index * 16384 / shards,
                    (index + 1) * 16384 / shards - 1
                ));
            }
        }
        cluster[1..]
            .iter()
            .for_each(|node| node.connect().ok(&format!("CLUSTER MEET 127.0.0.1 {}", cluster[0].port())));
        cluster.await_agreement();
        let pairs = || (shards..cluster.len()).map(|index| (&cluster[index], &cluster[index % shards]));
        pairs().for_each(|(replica, primary)| replica.connect().ok(&format!("CLUSTER REPLICATE {}", id(primary))));
        pairs().for_each(|(replica, primary)| await_following(replica, primary));
        // A primary counts a replica only from its first acknowledgement on.
        let online = |primary: &Server| primary.ask("INFO replication").matches("state=online").count();
        let all_online = || cluster[..shards].iter().map(online).sum::<usize>();
        eventually_equal("the replicas that are online", all_online, cluster.len() - shards);
        cluster.await_agreement();
        cluster.await_all_voting();
        cluster
    }

    /// Replicas get their votes a moment after they have joined, and until then the loss of one primary may be fatal.
    fn await_all_voting(&self) {
        if self.len() > 1 && self.iter().all(|node| node.program == Program::Slotwise) {
            let settled = format!("cluster_voters:{}\r\ncluster_voters_changing:0\r\n", self.len());
            eventually("every node votes", || self.iter().all(|node| node.ask("CLUSTER INFO").contains(&settled)));
        }
    }

    /// Until every node is healthy, and sees all of them in the same roles with the same slots.
    pub fn await_agreement(&self) {
        let view = |node: &Server| {
            let describe = |line: &str| {
                let fields: Vec<_> = line.split(' ').collect();
                format!("{} {} {} {}", fields[0], fields[2].replace("myself,", ""), fields[3], fields[8..].join(" "))
            };
            node.ask("CLUSTER NODES").lines().map(describe).collect::<BTreeSet<_>>()
        };
        let disagreement = || {
            let views: BTreeSet<_> = self.iter().map(|node| (state(node), view(node))).collect();
            let is_sound = |(state, view): &(String, BTreeSet<String>)| state == "ok" && view.len() == self.len();
            (views.len() > 1 || !views.iter().all(is_sound)).then_some(views)
        };
        eventually_equal("the nodes disagree", disagreement, None);
    }

    pub fn switch_over(&self, primary: usize, replica: usize) {
        self[replica].connect().ok("CLUSTER FAILOVER");
        await_leading(&self[replica]);
        await_following(&self[primary], &self[replica]);
    }

    /// Kills a primary, and starts it again once its replica has taken over.
    pub fn crash_and_rejoin(&mut self, primary: usize, replica: usize) {
        self[primary].kill();
        await_leading(&self[replica]);
        self[primary].restart();
        await_following(&self[primary], &self[replica]);
        self.await_agreement();
    }

    /// Tests keep the long default until they want silence noticed, so that a busy machine causes no failover.
    pub fn shorten_timeout(&self) {
        self.iter().for_each(|node| node.connect().ok("CONFIG SET cluster-node-timeout 1500"));
    }

    pub fn client(&self) -> ClusterConnection {
        let seeds = self.iter().map(|node| ("127.0.0.1", node.port()));
        let mut builder = ClusterClientBuilder::new(seeds).min_retry_wait(10).max_retry_wait(100);
        if let Some(certificates) = &self[0].tls {
            builder = builder.certs(certificates.clone());
        }
        builder.build().unwrap().get_connection().unwrap()
    }

    /// Sets `key:0` and so on, and waits for the replicas.
    pub fn fill(&self, count: usize) {
        let mut pipeline = redis::cluster::cluster_pipe();
        (0..count).for_each(|number| _ = pipeline.set(format!("key:{number}"), number));
        pipeline.exec(&mut self.client()).unwrap();
        self.await_replication();
    }

    pub fn await_replication(&self) {
        for primary in self.iter().filter(|node| node.connect().info("role") == "master") {
            let offset = |node: &Server| node.connect().info("master_repl_offset").parse::<u64>().unwrap();
            let wanted = offset(primary);
            let replicas = self.iter().filter(|node| node.connect().info("master_port") == primary.port().to_string());
            replicas.for_each(|replica| eventually("the replica has caught up", || offset(replica) >= wanted));
        }
    }

    pub fn assert_filled(&self, count: usize) {
        let mut pipeline = redis::cluster::cluster_pipe();
        (0..count).for_each(|number| _ = pipeline.get(format!("key:{number}")));
        let values: Vec<Option<usize>> = pipeline.query(&mut self.client()).unwrap();
        assert_eq!((0..count).find(|number| values[*number] != Some(*number)), None, "a key is lost");
    }
}

impl Deref for Cluster {
    type Target = Vec<Server>;

    fn deref(&self) -> &Vec<Server> {
        &self.0
    }
}

impl DerefMut for Cluster {
    fn deref_mut(&mut self) -> &mut Vec<Server> {
        &mut self.0
    }
}
