//! A primary and two replicas, watched by three Sentinels under the name `main`.

use slotwise_tests::{Program, Server, eventually, eventually_equal, replica_of};

pub struct Watched {
    primary: Server,
    _replicas: [Server; 2],
    sentinels: [Server; 3],
}

impl Watched {
    pub fn start() -> Self {
        let primary = Server::node("");
        let replicas = [(); 2].map(|()| replica_of(Program::Slotwise, &primary, ""));
        let sentinels = [(); 3].map(|()| {
            let mut sentinel = Server::prepare(Program::Slotwise, "sentinel.conf --sentinel");
            let monitor = format!("sentinel monitor main 127.0.0.1 {} 2\n", primary.port());
            std::fs::write(sentinel.path("sentinel.conf"), monitor + "sentinel failover-timeout main 5000\n").unwrap();
            sentinel.restart();
            sentinel
        });
        for sentinel in &sentinels {
            let knows_all = || sentinel.connect().field("INFO sentinel", "master0").ends_with("slaves=2,sentinels=3");
            eventually("the Sentinel knows the others", knows_all);
        }
        Self { primary, _replicas: replicas, sentinels }
    }

    pub fn sentinel_ports(&self) -> [u16; 3] {
        self.sentinels.each_ref().map(Server::port)
    }

    /// Once the replicas have all its writes.
    pub fn kill_primary(&mut self) {
        let mut client = self.primary.connect();
        client.ok("SET last 1");
        eventually_equal("the replicas have caught up", || client.ask("WAIT 2 1000"), "2");
        self.primary.kill();
        // Only now, so that a busy machine causes no failover of its own.
        self.sentinels.iter().for_each(|each| each.connect().ok("SENTINEL SET main down-after-milliseconds 2000"));
    }
}
