//! One primary, two replicas and their Sentinels, each started from a config file.

use std::fs;

use slotwise_tests::{Certificates, Client, Program, Server, eventually, eventually_equal};

/// Tests would otherwise mostly wait. A loaded machine may also cause a tilt, which should not last.
const QUICK: &str = "SENTINEL DEBUG info-period 1000 publish-period 500 ask-period 200 tilt-period 2000";

pub struct Plan<'a> {
    pub servers: Program,
    pub sentinels: &'a [Program],
    /// More lines for the files.
    pub server_lines: &'a str,
    pub sentinel_lines: &'a str,
    /// How the others reach each server.
    pub hosts: [&'a str; 3],
    /// What every process requires of its clients.
    pub password: Option<&'a str>,
    pub certificates: Option<&'a Certificates>,
    pub launcher: Vec<String>,
}

impl Default for Plan<'_> {
    fn default() -> Self {
        Self {
            servers: Program::Slotwise,
            sentinels: &[Program::Slotwise; 3],
            server_lines: "",
            sentinel_lines: "",
            hosts: ["127.0.0.1"; 3],
            password: None,
            certificates: None,
            launcher: Vec::new(),
        }
    }
}

pub struct Group {
    pub servers: Vec<Server>,
    pub sentinels: Vec<Server>,
    password: Option<String>,
}

impl Plan<'_> {
    /// Returns once everybody knows everybody, and the key `kept` is on all servers.
    pub fn start(&self) -> Group {
        let mut servers: Vec<Server> = Vec::new();
        for host in self.hosts {
            let role = servers.first().map(|primary| format!("slaveof {} {}", self.hosts[0], primary.port()));
            let lines = format!("{}\nreplica-announce-ip {host}\n{}", role.unwrap_or_default(), self.server_lines);
            servers.push(self.launch(self.servers, "redis.conf", &lines));
        }
        let (port, quorum) = (servers[0].port(), self.sentinels.len() / 2 + 1);
        let lines = format!("sentinel monitor mymaster {} {port} {quorum}\n{}", self.hosts[0], self.sentinel_lines);
        let sentinels = self.sentinels.iter().map(|it| self.launch(*it, "sentinel.conf --sentinel", &lines)).collect();
        let group = Group { servers, sentinels, password: self.password.map(str::to_owned) };
        group.tell_sentinels(QUICK);
        assert_eq!(group.ask(&group.servers[0], "SET kept yes"), "OK");
        assert_eq!(group.settle(), 0);
        group
    }

    fn launch(&self, program: Program, arguments: &str, lines: &str) -> Server {
        let mut server = Server::prepare(program, arguments);
        let mut text = format!("{lines}\n");
        text.extend(self.password.map(|password| format!("requirepass \"{password}\"\nmasterauth \"{password}\"\n")));
        fs::write(server.path(&server.arguments[0]), text).unwrap();
        if let Some(certificates) = self.certificates {
            let settings =
                format!("--port 0 --tls-port {} --tls-replication yes {}", server.port(), certificates.settings());
            server.arguments.splice(1..1, settings.split(' ').map(str::to_owned));
            server.tls = Some(certificates.for_client());
        }
        server.launcher.clone_from(&self.launcher);
        server.restart();
        server
    }
}

impl Group {
    pub fn connect(&self, server: &Server) -> Option<Client> {
        let mut client = server.try_connect().ok()?;
        self.password.iter().for_each(|password| drop(client.call(("AUTH", password))));
        Some(client)
    }

    pub fn ask(&self, server: &Server, line: &str) -> String {
        self.connect(server).map_or_else(|| "(closed)".to_owned(), |mut client| client.ask(line))
    }

    pub fn tell_sentinels(&self, line: &str) {
        self.sentinels.iter().for_each(|sentinel| assert_eq!(self.ask(sentinel, line), "OK", "for {line}"));
    }

    /// Returns the next primary. Only meanwhile are the Sentinels hasty enough to take a slow machine for a failure.
    pub fn kill_server(&mut self, index: usize) -> usize {
        self.servers[index].kill();
        self.tell_sentinels("SENTINEL SET mymaster down-after-milliseconds 1500 failover-timeout 5000");
        self.settle();
        self.tell_sentinels("SENTINEL SET mymaster down-after-milliseconds 30000");
        self.settle()
    }

    /// Waits until the Sentinels agree on a running primary, which the other running servers follow, and returns it.
    pub fn settle(&self) -> usize {
        let mut primary = 0;
        eventually_equal("the group has settled", || self.check().map(|index| primary = index), Ok::<_, String>(()));
        primary
    }

    fn check(&self) -> Result<usize, String> {
        let expect = |server: &Server, line: &str, parts: &[&str]| {
            let answer = self.ask(server, line);
            let missing = parts.iter().find(|part| !answer.contains(**part));
            missing.map_or(Ok(()), |part| Err(format!("{line} on {} has no {part:?}: {answer}", server.port())))
        };
        let address = self.ask(&self.sentinels[0], "SENTINEL GET-MASTER-ADDR-BY-NAME mymaster");
        let primary = self.servers.iter().position(|server| address.ends_with(&format!(" {}]", server.port())));
        let primary = primary.ok_or(address)?;
        let port = self.servers[primary].port();
        expect(&self.servers[primary], "INFO replication", &["role:master"])?;
        let is_running = |server: &&Server| server.port() != port && server.try_connect().is_ok();
        let replicas: Vec<&Server> = self.servers.iter().filter(is_running).collect();
        for replica in &replicas {
            expect(replica, "INFO replication", &[&format!("master_port:{port}\r"), "master_link_status:up"])?;
            expect(replica, "GET kept", &["yes"])?;
        }
        for sentinel in &self.sentinels {
            let members = format!("num-slaves, 2, num-other-sentinels, {},", self.sentinels.len() - 1);
            // With the space, no other flag may follow, such as `failover_in_progress`.
            expect(sentinel, "SENTINEL MASTER mymaster", &[&format!("port, {port},"), "flags, master, ", &members])?;
            let known = self.ask(sentinel, "SENTINEL REPLICAS mymaster");
            if known.matches("master-link-status, ok").count() < replicas.len() {
                return Err(format!("{} has yet to see the replicas in sync: {known}", sentinel.port()));
            }
        }
        Ok(primary)
    }

    /// Kills the primary, and then brings it back as a replica.
    pub fn survive_losing_the_primary(&mut self) {
        let primary = self.kill_server(0);
        assert_eq!(self.ask(&self.servers[primary], "GET kept"), "yes");
        eventually("the new primary takes writes", || self.ask(&self.servers[self.settle()], "SET later yes") == "OK");
        self.servers[0].restart();
        self.settle();
        eventually_equal("the old primary catches up", || self.ask(&self.servers[0], "GET later"), "yes");
    }
}

/// One of ours with this file, not started yet.
pub fn prepare_sentinel(text: &str) -> Server {
    let sentinel = Server::prepare(Program::Slotwise, "sentinel.conf --sentinel");
    fs::write(sentinel.path("sentinel.conf"), text).unwrap();
    sentinel
}

pub fn start_sentinel(text: &str) -> Server {
    let mut sentinel = prepare_sentinel(text);
    sentinel.restart();
    sentinel
}
