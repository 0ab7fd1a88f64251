//! The snippets of `docs/clients.md`, run unchanged in a network of their own that has the hosts and ports they name.

use std::fs;
use std::io::Read;
use std::process::{Child, Command, Stdio};

use slotwise_tests::{ClientProgram, Program, Server, eventually, eventually_equal};
use tempfile::TempDir;

const PAGE: &str = include_str!("../../docs/clients.md");
const PASSWORD: &str = "secret";

const HOSTS: &str = "10.0.0.11 cache\n10.0.0.12 cache-proxy\n";
const SET_UP: &str = "ip link set lo up && ip address add 10.0.0.254/24 dev lo \
    && mount --bind hosts /etc/hosts && mount --bind nsswitch.conf /etc/nsswitch.conf && echo && exec cat";

/// The namespaces, which last as long as the process that holds them.
struct Network {
    holder: Child,
    _folder: TempDir,
}

impl Network {
    fn new() -> Self {
        let folder = TempDir::new().unwrap();
        fs::write(folder.path().join("hosts"), HOSTS).unwrap();
        fs::write(folder.path().join("nsswitch.conf"), "hosts: files\n").unwrap();
        let mut command = Command::new("unshare");
        command.args(["--map-root-user", "--net", "--mount", "sh", "-c", SET_UP]).current_dir(&folder);
        let mut holder = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn().unwrap();
        holder.stdout.as_mut().unwrap().read_exact(&mut [0]).expect("the namespaces could not be set up");
        Self { holder, _folder: folder }
    }

    fn launcher(&self) -> Vec<String> {
        let line = format!("nsenter --target {} --user --net --preserve-credentials", self.holder.id());
        line.split(' ').map(str::to_owned).collect()
    }

    fn command(&self) -> Command {
        let mut command = Command::new("nsenter");
        command.args(&self.launcher()[1..]).arg("--mount");
        command
    }

    /// A server with this config file.
    fn start(&self, (ip, port): (&str, u16), file: &str, settings: &str) -> Server {
        let mut server = Server::prepare(Program::Slotwise, &format!("node.conf --bind {ip} --port {port} {settings}"));
        fs::write(server.path("node.conf"), file).unwrap();
        server.launcher = self.launcher();
        server.spawn();
        eventually_equal("the server is up", || self.ask((ip, port), "PING"), "PONG");
        server
    }

    fn ask(&self, (ip, port): (&str, u16), line: &str) -> String {
        let mut command = self.command();
        command.args(["redis-cli", "-h", ip, "-p", &port.to_string()]).args(line.split(' '));
        String::from_utf8(command.env("REDISCLI_AUTH", PASSWORD).output().unwrap().stdout).unwrap().trim().to_owned()
    }

    fn run_snippet(&self, heading: &str) {
        let section = PAGE.split("\n## ").find(|section| section.lines().next() == Some(heading)).unwrap();
        let (snippet, _) = section.split_once("```python\n").unwrap().1.split_once("```").unwrap();
        let mut command = self.command();
        command.args([ClientProgram::LAUNCHER, "python", "-c", snippet]).env("REDIS_PASSWORD", PASSWORD);
        assert!(command.status().unwrap().success(), "the snippet under '{heading}' has failed");
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        let _ = self.holder.kill();
        let _ = self.holder.wait();
    }
}

#[test]
fn the_page_has_no_snippet_but_those_that_are_run() {
    assert_eq!(PAGE.matches("```").count(), 2 * 3);
}

#[test]
#[ignore = "make clients"]
fn the_cluster_and_proxy_snippets_run_as_printed() {
    let (network, seed, proxy) = (Network::new(), ("10.0.0.11", 6379), ("10.0.0.12", 7000));
    let _nodes = [(seed, 0, "0 8191"), (proxy, 6379, "8192 16383")].map(|(address, proxy_port, slots)| {
        let settings = format!("--cluster-enabled yes --cluster-announce-ip {} --proxy-port {proxy_port}", address.0);
        let node = network.start(address, &format!("requirepass {PASSWORD}\n"), &settings);
        assert_eq!(network.ask(address, &format!("CLUSTER ADDSLOTSRANGE {slots}")), "OK");
        node
    });
    assert_eq!(network.ask(seed, &format!("CLUSTER MEET {} {}", proxy.0, proxy.1)), "OK");
    let is_up = |address| network.ask(address, "CLUSTER INFO").contains("cluster_state:ok");
    eventually("the cluster is up", || is_up(seed) && is_up(proxy));

    network.run_snippet("Cluster client");
    assert_eq!(network.ask(seed, "-c GET visits"), "1");
    network.run_snippet("Proxy port");
    assert_eq!([network.ask(proxy, "GET a"), network.ask(seed, "GET b")], ["1", "2"]);
}

#[test]
#[ignore = "make clients"]
fn the_sentinel_snippet_runs_as_printed() {
    let (network, primary) = (Network::new(), ("127.0.0.1", 6379));
    let _primary = network.start(primary, "", "");
    let monitor = "sentinel monitor mymaster 127.0.0.1 6379 2\n";
    let _sentinels = ["10.0.0.1", "10.0.0.2", "10.0.0.3"]
        .map(|ip| network.start((ip, 26379), &format!("{monitor}sentinel announce-ip {ip}\n"), "--sentinel"));
    network.run_snippet("Sentinel");
    assert_eq!(network.ask(primary, "GET visits"), "1");
}
