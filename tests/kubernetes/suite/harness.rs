//! A namespace of a test's own, which enforces the `restricted` Pod Security level, with one cluster and a client pod.

use std::any::Any;
use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::{PoisonError, RwLock};
use std::time::{Duration, Instant};

use serde_json::{Value, json};

const PATIENCE: Duration = Duration::from_secs(180);

/// Tests that disturb hosts or the operator have Kubernetes to themselves.
static TURNS: RwLock<()> = RwLock::new(());

pub struct Cluster {
    pub namespace: String,
    pub name: String,
    _turn: Box<dyn Any>,
}

/// Runs a program, and returns what it printed.
pub fn run(words: &str) -> String {
    let mut words = words.split(' ');
    let output = Command::new(words.next().unwrap()).args(words).output().unwrap();
    assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap().trim().to_owned()
}

/// A command that puts something back, even if the test fails.
pub struct Afterwards(pub String);

impl Drop for Afterwards {
    fn drop(&mut self) {
        let _ = Command::new("sh").args(["-c", &self.0]).output();
    }
}

/// A program that runs until it is dropped.
pub struct Running(pub Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// The pod of the operator's replica that is at work.
pub fn leader() -> String {
    let ask = "kubectl -n slotwise-system get lease/slotwise-operator -o jsonpath={.spec.holderIdentity}";
    until("a leader", || Some(run(ask).split_once('_')?.0.to_owned()))
}

/// The sum of the leader's samples that start like this.
pub fn operator_metric(start: &str) -> f64 {
    let page =
        run(&format!("kubectl get --raw /api/v1/namespaces/slotwise-system/pods/{}:8080/proxy/metrics", leader()));
    let samples = page.lines().filter(|line| line.starts_with(&format!("slotwise_operator_{start}")));
    samples.map(|line| line.rsplit_once(' ').unwrap().1.parse::<f64>().unwrap()).sum()
}

pub fn says(status: &Value, text: &str) -> bool {
    status["message"].as_str().is_some_and(|message| message.contains(text))
}

pub fn primaries(nodes: &[Value]) -> Vec<&Value> {
    nodes.iter().filter(|node| node["slots"].is_string()).collect()
}

/// A container that has `redis-cli` and a shell.
pub fn toolbox(name: &str) -> Value {
    let security = json!({
        "runAsNonRoot": true,
        "allowPrivilegeEscalation": false,
        "capabilities": {"drop": ["ALL"]},
        "seccompProfile": {"type": "RuntimeDefault"},
    });
    json!({"name": name, "image": "slotwise-test-client:local", "securityContext": security})
}

pub fn resource(name: &str, spec: Value) -> Value {
    json!({"apiVersion": "slotwise.dev/v1alpha1", "kind": "RedisCluster", "metadata": {"name": name}, "spec": spec})
}

pub fn until<T>(what: &str, mut check: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(found) = check() {
            return found;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(500));
    }
}

impl Cluster {
    /// Only the namespace.
    pub fn prepare(test: &str, name: &str) -> Self {
        Self::with_turn(test, name, Box::new(TURNS.read().unwrap_or_else(PoisonError::into_inner)))
    }

    /// The same, once no other test runs.
    pub fn prepare_alone(test: &str, name: &str) -> Self {
        Self::with_turn(test, name, Box::new(TURNS.write().unwrap_or_else(PoisonError::into_inner)))
    }

    /// Another cluster of the same test.
    pub fn beside(&self, test: &str, name: &str) -> Self {
        Self::with_turn(test, name, Box::new(()))
    }

    fn with_turn(test: &str, name: &str, _turn: Box<dyn Any>) -> Self {
        let cluster =
            Self { namespace: format!("slotwise-{test}-{}", std::process::id()), name: name.to_owned(), _turn };
        let labels = json!({"slotwise.dev/test": test, "pod-security.kubernetes.io/enforce": "restricted"});
        let metadata = json!({"name": cluster.namespace, "labels": labels});
        cluster.apply(&json!({"apiVersion": "v1", "kind": "Namespace", "metadata": metadata})).unwrap();
        cluster
    }

    pub fn create(&self, spec: Value) {
        let secret = spec["auth"]["secretName"].as_str().map_or(format!("{}-auth", self.name), str::to_owned);
        let tls = spec["tls"].is_object();
        self.apply(&resource(&self.name, spec)).unwrap();
        self.wait_ready();
        let (mut client, mut volumes) = (toolbox("client"), json!([]));
        let password = json!({"secretKeyRef": {"name": secret, "key": "password", "optional": true}});
        let mut environment = vec![json!({"name": "REDISCLI_AUTH", "valueFrom": password})];
        if tls {
            environment.push(json!({"name": "CA_FILE", "value": "/trust/ca.crt"}));
            client["volumeMounts"] = json!([{"name": "trust", "mountPath": "/trust"}]);
            volumes = json!([{"name": "trust", "secret": {"secretName": format!("{}-trust", self.name)}}]);
        }
        client["env"] = json!(environment);
        // No test cuts this host off.
        let host = std::env::var("SLOTWISE_TESTBED").ok().map(|_| "host-1");
        let spec =
            json!({"containers": [client], "volumes": volumes, "nodeName": host, "terminationGracePeriodSeconds": 0});
        self.apply(&json!({"apiVersion": "v1", "kind": "Pod", "metadata": {"name": "client"}, "spec": spec})).unwrap();
        self.kubectl("wait --for=condition=Ready pod/client --timeout=180s");
    }

    fn command(&self, words: &str) -> Command {
        let mut command = Command::new("kubectl");
        command.args(["--namespace", &self.namespace]).args(words.split(' '));
        command.stdin(Stdio::piped()).stdout(Stdio::piped());
        command
    }

    /// The command line's program, set to this namespace.
    pub fn slotwise(&self, words: &str) -> Command {
        let mut command = Command::new(std::env::var("SLOTWISE").unwrap());
        command.args(["-n", &self.namespace]).args(words.split(' '));
        command
    }

    /// Its output or, if it fails, its complaint too.
    pub fn try_kubectl(&self, words: &str, input: &str) -> Result<String, String> {
        let mut child = self.command(words).stderr(Stdio::piped()).spawn().unwrap();
        child.stdin.take().unwrap().write_all(input.as_bytes()).unwrap();
        let output = child.wait_with_output().unwrap();
        let [printed, complaint] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
        if output.status.success() { Ok(printed.trim().to_owned()) } else { Err(printed + &complaint) }
    }

    pub fn kubectl(&self, words: &str) -> String {
        self.try_kubectl(words, "").unwrap_or_else(|complaint| panic!("kubectl {words}: {complaint}"))
    }

    pub fn apply(&self, object: &Value) -> Result<String, String> {
        self.try_kubectl("apply -f -", &object.to_string())
    }

    pub fn edit(&self, spec: Value) -> Result<String, String> {
        // Escaped, since a space would end the argument.
        let patch = json!({"spec": spec}).to_string().replace(' ', r"\u0020");
        self.try_kubectl(&format!("patch rdc/{} --type=merge --patch={patch}", self.name), "")
    }

    pub fn wait_ready(&self) {
        self.kubectl(&format!("wait --for=condition=Ready rdc/{} --timeout={}s", self.name, PATIENCE.as_secs()));
    }

    pub fn status_when(&self, holds: impl Fn(&Value) -> bool) -> Value {
        until("a status", || {
            let found: Value = serde_json::from_str(&self.kubectl(&format!("get rdc/{} -o json", self.name))).unwrap();
            let status = &found["status"];
            (status["observedGeneration"] == found["metadata"]["generation"] && holds(status)).then(|| status.clone())
        })
    }

    /// Every value that an object in the status takes while `change` runs. Polling would miss a brief one.
    pub fn history_of(&self, field: &str, change: impl FnOnce()) -> Vec<Value> {
        let words = format!(r#"get rdc/{} --watch -o jsonpath={{.status.{field}}}{{"\n"}}"#, self.name);
        let mut watch = Running(self.command(&words).spawn().unwrap());
        let mut lines = BufReader::new(watch.0.stdout.take().unwrap()).lines().map(Result::unwrap);
        assert!(lines.next().is_some(), "the watch has not begun");
        change();
        drop(watch);
        lines.filter_map(|line| serde_json::from_str(&line).ok()).collect()
    }

    /// The nodes, once the cluster is ready and they are as `holds` wants.
    pub fn nodes_when(&self, holds: impl Fn(&[Value]) -> bool) -> Vec<Value> {
        let status = self.status_when(|it| it["phase"] == "Ready" && holds(it["nodes"].as_array().unwrap()));
        status["nodes"].as_array().unwrap().clone()
    }

    pub fn nodes(&self) -> Vec<Value> {
        self.nodes_when(|_| true)
    }

    /// One field of every node's pod.
    pub fn pods(&self, path: &str) -> String {
        self.kubectl(&format!("get pods -l app.kubernetes.io/name=slotwise -o jsonpath={{.items[*].{path}}}"))
    }

    /// Signals a node from a `toolbox` in its pod.
    pub fn signal(&self, node: &Value, signal: &str) {
        let info = self.redis(node, "INFO server");
        let pid = info.lines().find_map(|line| line.strip_prefix("process_id:")).unwrap();
        let shell = format!("exec -i {} -c toolbox -- sh", node["name"].as_str().unwrap());
        self.try_kubectl(&shell, &format!("kill -{signal} {pid}")).unwrap();
    }

    pub fn redis(&self, node: &Value, command: &str) -> String {
        let (ip, _) = node["address"].as_str().unwrap().rsplit_once(':').unwrap();
        self.kubectl(&format!("exec client -- redis-cli -h {ip} {command}"))
    }

    /// Has `redis-cli` check the cluster, and returns each primary's number of slots.
    pub fn checked_slot_counts(&self) -> Vec<usize> {
        let report = self.kubectl(&format!("exec client -- redis-cli --cluster check {}:6379", self.name));
        assert!(report.contains("All nodes agree") && report.contains("All 16384 slots covered"), "{report}");
        assert!(!report.contains("[ERR]") && !report.contains("[WARNING]"), "{report}");
        let count = |line: &str| line.split(" | ").find_map(|part| part.strip_suffix(" slots")?.parse().ok());
        let mut counts: Vec<usize> = report.lines().filter_map(count).collect();
        counts.sort_unstable();
        counts
    }

    /// Returns once the keys are loaded, and the writing has begun.
    pub fn start_workload(&self, keys: usize) -> Workload {
        self.spawn_workload(&keys.to_string())
    }

    /// The same, with a plain client of the Service `<name>-proxy` as the writer.
    pub fn start_plain_workload(&self, keys: usize) -> Workload {
        self.spawn_workload(&format!("{keys} {}-proxy", self.name))
    }

    fn spawn_workload(&self, arguments: &str) -> Workload {
        let mut child =
            self.command(&format!("exec -i client -- slotwise-workload {} {arguments}", self.name)).spawn().unwrap();
        let mut line = String::new();
        BufReader::new(child.stdout.as_mut().unwrap()).read_line(&mut line).unwrap();
        assert_eq!(line, "loaded\n");
        Workload(child)
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        if std::thread::panicking() {
            let logs = "logs -l app.kubernetes.io/name=slotwise -c node --prefix --tail=30";
            for words in ["get rdc,rdb,pods,pvc -o wide", &format!("events --for rdc/{}", self.name), logs] {
                eprintln!("{}", self.try_kubectl(words, "").unwrap_or_else(|complaint| complaint));
            }
        }
        let _ = self.try_kubectl(&format!("delete namespace {} --wait=false", self.namespace), "");
    }
}

pub struct Workload(Child);

impl Workload {
    pub fn stop(self) {
        assert!(self.0.wait_with_output().unwrap().status.success());
    }

    pub fn assert_nothing_failed(self) {
        assert_eq!(self.assert_nothing_lost()["failed"], 0);
    }

    pub fn assert_nothing_lost(self) -> Value {
        let output = self.0.wait_with_output().unwrap();
        assert!(output.status.success());
        let tally: Value = serde_json::from_slice(&output.stdout).unwrap();
        println!("workload: {tally}");
        assert!(tally["lost"] == 0 && tally["acknowledged"].as_u64() > Some(100), "{tally}");
        tally
    }
}
