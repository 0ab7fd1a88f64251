//! A running `slotwise up`, seen as its user sees it.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus};
use std::sync::atomic::{AtomicU16, Ordering};
use std::time::{Duration, Instant};

use redis::cluster::{ClusterClient, ClusterConnection};
use redis::{Client, Commands, Connection, InfoDict, RedisResult, TlsCertificates};
use rustix::process::{Pid, Signal, kill_process};
use slotwise_operator::api::{NodeStatus, Phase, RedisCluster, RedisClusterStatus, Role};
use slotwise_operator::slots::Slots;
use tempfile::TempDir;

const KEYS: usize = 2000;
const PATIENCE: Duration = Duration::from_secs(120);
static NEXT_PORT: AtomicU16 = AtomicU16::new(8100);

pub struct Up {
    pub folder: TempDir,
    child: Child,
    port: u16,
    generation: i64,
}

pub fn slotwise(folder: &TempDir) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise"));
    command.current_dir(folder);
    command
}

pub fn write_spec(folder: &TempDir, spec: &str) {
    write_resource(folder, "{}", spec);
}

fn write_resource(folder: &TempDir, annotations: &str, spec: &str) {
    let metadata = format!("metadata: {{name: c, annotations: {annotations}}}");
    let text = format!("apiVersion: slotwise.dev/v1alpha1\nkind: RedisCluster\n{metadata}\nspec: {spec}\n");
    fs::write(folder.path().join("cluster.yaml"), text).unwrap();
}

/// Puts a file in place in one step.
pub fn put(path: &Path, content: &str) {
    let draft = path.with_extension("new");
    fs::create_dir_all(path.parent().unwrap()).unwrap();
    fs::write(&draft, content).and_then(|()| fs::rename(&draft, path)).unwrap();
}

pub fn slot_counts(status: &RedisClusterStatus) -> Vec<usize> {
    let owned = status.nodes.iter().filter_map(|node| node.slots.as_ref());
    let mut counts: Vec<usize> = owned.map(|slots| slots.parse::<Slots>().unwrap().len()).collect();
    counts.sort_unstable();
    counts
}

pub fn ready_reason(status: &RedisClusterStatus) -> &str {
    &status.conditions.iter().find(|condition| condition.type_ == "Ready").unwrap().reason
}

fn spawn(folder: &TempDir, port: u16) -> Child {
    let log = File::create(folder.path().join("output")).unwrap();
    let mut command = slotwise(folder);
    command.args(["up", "cluster.yaml", "--port", &port.to_string()]);
    command.stdout(log.try_clone().unwrap()).stderr(log).spawn().unwrap()
}

impl Up {
    /// A ready cluster with keys in it.
    pub fn start(spec: &str) -> Self {
        Self::start_with(spec, None, |_| {})
    }

    /// `prepare` is given the cluster's folder first.
    pub fn start_with(spec: &str, port: Option<u16>, prepare: impl FnOnce(&Path)) -> Self {
        let (folder, port) = (TempDir::new().unwrap(), port.unwrap_or(NEXT_PORT.fetch_add(30, Ordering::Relaxed)));
        write_spec(&folder, spec);
        prepare(&folder.path().join(".slotwise/c"));
        let up = Self { child: spawn(&folder, port), folder, port, generation: 1 };
        up.ready();
        let mut client = up.client();
        (0..KEYS).for_each(|key| client.set(key, key).unwrap());
        for node in up.ready().nodes.iter().filter(|node| node.role == Some(Role::Primary)) {
            let offset = |node| up.info(node).get::<u64>("master_repl_offset");
            let (written, nodes) = (offset(node), up.ready().nodes);
            let mut shard = nodes.iter().filter(|it| it.name[..4] == node.name[..4]);
            shard.all(|replica| up.until("replicas to catch up", || (offset(replica) >= written).then_some(true)));
        }
        up
    }

    pub fn start_again(&mut self) {
        (self.child, self.generation) = (spawn(&self.folder, self.port), 1);
        self.until("the old status to be replaced", || self.output().contains("Starting c").then_some(()));
    }

    pub fn edit(&mut self, spec: &str) {
        write_spec(&self.folder, spec);
        self.generation += 1;
    }

    pub fn annotate(&mut self, annotation: &str, value: &str, spec: &str) {
        write_resource(&self.folder, &format!("{{{annotation}: '{value}'}}"), spec);
        self.generation += 1;
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(".slotwise/c").join(file)
    }

    pub fn output(&self) -> String {
        fs::read_to_string(self.folder.path().join("output")).unwrap()
    }

    pub fn until<T>(&self, what: &str, mut check: impl FnMut() -> Option<T>) -> T {
        let deadline = Instant::now() + PATIENCE;
        loop {
            if let Some(found) = check() {
                return found;
            }
            assert!(Instant::now() < deadline && !self.output().starts_with("slotwise:"), "gave up waiting for {what}");
            std::thread::sleep(Duration::from_millis(50));
        }
    }

    pub fn status_when(&self, holds: impl Fn(&RedisClusterStatus) -> bool) -> RedisClusterStatus {
        self.until("a status", || {
            let text = fs::read(self.folder.path().join(".slotwise/c/status.json")).ok()?;
            let status = serde_json::from_slice::<RedisCluster>(&text).unwrap().status?;
            (status.observed_generation == Some(self.generation) && holds(&status)).then_some(status)
        })
    }

    pub fn ready(&self) -> RedisClusterStatus {
        self.status_when(|status| status.phase == Phase::Ready)
    }

    /// From the last `redis-cli -c -p PORT -a PASSWORD --tls --cacert FILE` that was printed.
    pub fn printed(&self, flag: &str) -> Option<String> {
        let rest =
            self.until("the line to connect with", || Some(self.output().rsplit_once("redis-cli -c")?.1.to_owned()));
        Some(rest.lines().next()?.split(' ').skip_while(|word| *word != flag).nth(1)?.trim_matches('\'').to_owned())
    }

    /// As in a URL: `user:password`.
    pub fn login(&self) -> String {
        format!("default:{}", self.printed("-a").unwrap_or("any".to_owned()))
    }

    fn url(&self, login: &str, address: &str) -> (String, Option<TlsCertificates>) {
        let trust = |file| TlsCertificates { client_tls: None, root_cert: Some(fs::read(file).unwrap()) };
        let tls = self.printed("--cacert").map(trust);
        (format!("{}://{login}@{address}", if tls.is_some() { "rediss" } else { "redis" }), tls)
    }

    pub fn client(&self) -> ClusterConnection {
        self.cluster_client().get_connection().unwrap()
    }

    pub fn cluster_client(&self) -> ClusterClient {
        let (url, tls) = self.url(&self.login(), &format!("127.0.0.1:{}", self.printed("-p").unwrap()));
        let builder = tls.into_iter().fold(ClusterClient::builder([url]), |builder, tls| builder.certs(tls));
        builder.connection_timeout(PATIENCE).response_timeout(PATIENCE).build().unwrap()
    }

    pub fn connect_as(&self, login: &str, node: &NodeStatus) -> RedisResult<Connection> {
        match self.url(login, node.address.as_ref().unwrap()) {
            (url, Some(tls)) => Client::build_with_tls(url, tls)?.get_connection(),
            (url, None) => Client::open(url)?.get_connection(),
        }
    }

    pub fn connect(&self, node: &NodeStatus) -> Connection {
        self.connect_as(&self.login(), node).unwrap()
    }

    pub fn ask<T: redis::FromRedisValue>(&self, node: &NodeStatus, command: &str) -> T {
        redis::Cmd::new().arg(command.split(' ').collect::<Vec<_>>()).query(&mut self.connect(node)).unwrap()
    }

    pub fn pids(&self) -> Vec<Pid> {
        self.ready().nodes.iter().map(|node| self.pid(node)).collect()
    }

    /// Ends nodes at the same moment, and loses their folders.
    pub fn destroy(&self, nodes: &[(&NodeStatus, Pid)]) {
        nodes.iter().for_each(|(_, pid)| kill_process(*pid, Signal::STOP).unwrap());
        nodes.iter().for_each(|(node, _)| fs::remove_dir_all(self.path(&node.name["c-".len()..])).unwrap());
        nodes.iter().for_each(|(_, pid)| kill_process(*pid, Signal::KILL).unwrap());
    }

    pub fn supervisor(&self) -> Pid {
        Pid::from_child(&self.child)
    }

    pub fn info(&self, node: &NodeStatus) -> InfoDict {
        redis::cmd("INFO").query(&mut self.connect(node)).unwrap()
    }

    pub fn pid(&self, node: &NodeStatus) -> Pid {
        Pid::from_raw(self.info(node).get("process_id").unwrap()).unwrap()
    }

    /// Every node's value of a setting, once the cluster is ready.
    pub fn setting(&self, name: &str) -> Vec<String> {
        let get = |node| redis::cmd("CONFIG").arg("GET").arg(name).query::<(String, String)>(&mut self.connect(node));
        self.ready().nodes.iter().map(|node| get(node).unwrap().1).collect()
    }

    pub fn assert_keys_intact(&self) {
        let mut client = self.client();
        (0..KEYS).for_each(|key| assert_eq!(client.get(key), Ok(Some(key))));
    }

    pub fn signal(&mut self, signal: Signal) -> ExitStatus {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        self.child.wait().unwrap()
    }
}

impl Drop for Up {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("{}", self.output());
            for node in fs::read_dir(self.folder.path().join(".slotwise/c")).into_iter().flatten().flatten() {
                let log = fs::read_to_string(node.path().join("node.log")).unwrap_or_default();
                log.lines().for_each(|line| eprintln!("{}: {line}", node.file_name().display()));
            }
        }
        if let Ok(None) = self.child.try_wait() {
            // A failed test may have left it, or a node, frozen.
            let _ = kill_process(self.supervisor(), Signal::CONT);
            self.signal(if std::thread::panicking() { Signal::KILL } else { Signal::TERM });
        }
    }
}
