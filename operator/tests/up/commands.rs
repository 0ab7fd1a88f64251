//! The commands that work on a running cluster.

use std::io::{BufRead, BufReader, Lines};
use std::process::{Child, ChildStdout, Command, Stdio};

use redis::Commands;
use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;
use slotwise_operator::api::{Phase, Role};
use tempfile::TempDir;

use crate::harness::{Up, slotwise};
use crate::writer::Writer;

fn command(up: &Up, words: &str) -> Command {
    let mut command = slotwise(&up.folder);
    command.args(words.split(' ')).arg("--local");
    command
}

/// What it printed or, if it failed, its complaint.
fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let [printed, complaint] = [output.stdout, output.stderr].map(|bytes| String::from_utf8(bytes).unwrap());
    if output.status.success() { Ok(printed) } else { Err(complaint) }
}

fn json(up: &Up, words: &str) -> Value {
    serde_json::from_str(&outcome(command(up, words).args(["-o", "json"])).unwrap()).unwrap()
}

#[track_caller]
fn assert_refused(command: &mut Command, reason: &str) {
    let complaint = outcome(command).unwrap_err();
    assert!(complaint.contains(reason), "{complaint}");
}

fn sum(list: &Value, field: &str) -> u64 {
    list.as_array().unwrap().iter().map(|item| item[field].as_u64().unwrap()).sum()
}

/// A command that runs until it is dropped.
struct Running(Child, Lines<BufReader<ChildStdout>>);

impl Running {
    fn start(up: &Up, words: &str) -> Self {
        let mut child = command(up, words).stdout(Stdio::piped()).spawn().unwrap();
        let lines = BufReader::new(child.stdout.take().unwrap()).lines();
        Self(child, lines)
    }

    fn line_with(&mut self, text: &str) -> String {
        self.1.by_ref().map(Result::unwrap).find(|line| line.contains(text)).unwrap()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

#[test]
fn a_reshard_does_what_plan_said_and_status_follows_it() {
    let mut up = Up::start("{shards: 2}");
    let status = json(&up, "status c");
    assert_eq!((sum(&status["nodes"], "keys"), &status["nodes"][1]["lagBytes"]), (2 * 2000, &Value::from(0)));
    assert!(sum(&status["nodes"], "memoryBytes") > 0 && status["problems"].as_array().unwrap().is_empty());
    assert!(!outcome(&mut command(&up, "status")).unwrap().contains('\u{1b}'));
    assert!(outcome(&mut command(&up, "plan --shards 2")).unwrap().contains("2 even shards already"));
    assert!(outcome(&mut command(&up, "plan --shards 1")).unwrap().starts_with("c: from 2 to 1 shard\n"));
    assert_refused(&mut command(&up, "plan --shards 0"), "must be from 1 to 500");
    assert_refused(&mut command(&up, "status d"), "there is no cluster named d");

    let mut watch = Running::start(&up, "status --watch");
    watch.line_with("c: Ready, 4/4");
    for shards in [3, 2] {
        let plan = json(&up, &format!("plan --shards {shards}"));
        assert_eq!((sum(&plan["moves"], "slotCount"), sum(&plan["after"], "keys")), (5461, 2000));
        up.edit(&format!("{{shards: {shards}}}"));
        let reached: Vec<String> = up.ready().nodes.into_iter().filter_map(|node| node.slots).collect();
        let planned = plan["after"].as_array().unwrap().iter().map(|shard| shard["slots"].as_str().unwrap());
        assert_eq!(reached, planned.collect::<Vec<_>>());
        watch.line_with(&format!("c: Ready, {0}/{0}", 2 * shards));
    }
}

#[test]
fn plan_refuses_what_the_operator_would() {
    let mut up = Up::start("{shards: 2, replicasPerShard: 0}");
    let mut client = up.client();
    (0..200).for_each(|number| client.set(format!("big:{number}"), vec![b'x'; 50_000]).unwrap());
    let fullest: u64 = up.ready().nodes.iter().map(|node| up.info(node).get("used_memory").unwrap()).max().unwrap();
    let spec =
        |shards| format!("{{shards: {shards}, replicasPerShard: 0, config: {{maxmemory: {}}}}}", fullest + 2_000_000);
    up.edit(&spec(2));
    up.ready();
    assert!(outcome(&mut command(&up, "plan --shards 3")).unwrap().contains("It fits."));
    assert_refused(&mut command(&up, "failover --shard 1"), "it has no replica");

    let complaint = outcome(&mut command(&up, "plan --shards 1")).unwrap_err();
    up.edit(&spec(1));
    assert_eq!(complaint, format!("slotwise: {}\n", up.status_when(|it| it.phase == Phase::Blocked).message));
    assert!(outcome(&mut command(&up, "status")).unwrap().contains("slotwise plan c --shards 1 --local"));
}

#[test]
fn failover_and_restart_lose_no_write() {
    let mut up = Up::start("{shards: 2}");
    let writer = Writer::start(&up);
    assert_refused(&mut command(&up, "failover --to c-1-0"), "its primary already");
    assert_refused(&mut command(&up, "failover --shard 2"), "c has no shard 2; they count from 0");
    assert_refused(&mut command(&up, "failover --to c-1-2"), "no node named c-1-2; `slotwise status` lists them");
    assert_refused(&mut command(&up, "failover"), "--shard <NUMBER>|--to <NODE>");
    assert_refused(&mut command(&up, "failover --shard 1 --to c-1-1"), "cannot be used with");
    assert_eq!(json(&up, "failover --shard 1")["to"], "c-1-1");
    up.status_when(|it| it.phase == Phase::Ready && it.nodes[3].role == Some(Role::Primary));

    let before = up.pids();
    assert_eq!(json(&up, "restart --shard 1")["nodes"].as_array().unwrap().len(), 2);
    let kept: Vec<bool> = up.pids().iter().map(|pid| before.contains(pid)).collect();
    assert_eq!(kept, [true, true, false, false]);
    up.until("the restart to be told of", || up.output().contains("Restarting node 1-0").then_some(()));
    writer.assert_unharmed(&up);
    let primary = up.ready().nodes.into_iter().find(|node| node.slots.is_some()).unwrap();
    kill_process(up.pid(&primary), Signal::KILL).unwrap();
    up.status_when(|it| it.phase == Phase::Ready && !it.nodes.contains(&primary));
    assert!(!["Failed", "refused", "error"].iter().any(|word| up.output().contains(word)));

    up.edit("{shards: 2, paused: true}");
    up.status_when(|it| it.phase == Phase::Paused);
    assert_refused(&mut command(&up, "restart"), "paused");
}

#[test]
fn connect_gives_a_plain_address_that_outlasts_a_node() {
    let up = Up::start("{shards: 2, tls: {}}");
    let mut connect = Running::start(&up, "connect --port 0");
    let port = connect.line_with("redis-cli -p").rsplit_once(' ').unwrap().1.to_owned();
    let client = redis::Client::open(format!("redis://{}@127.0.0.1:{port}", up.login())).unwrap();
    let mut connection = client.get_connection().unwrap();
    assert_eq!(connection.mget(&[1, 2, 3]), Ok((1, 2, 3)));

    let info: redis::InfoDict = redis::cmd("INFO").query(&mut connection).unwrap();
    kill_process(Pid::from_raw(info.get("process_id").unwrap()).unwrap(), Signal::KILL).unwrap();
    up.until("the connection to close", || connection.get::<_, u8>(1).err());
    assert_eq!(client.get_connection().unwrap().mget(&[1, 2, 3]), Ok((1, 2, 3)));

    let mut stranger = redis::Client::open(format!("redis://127.0.0.1:{port}")).unwrap();
    assert_eq!(stranger.get::<_, u8>(1).unwrap_err().code(), Some("NOAUTH"));
    assert_refused(&mut command(&up, &format!("connect --port {port}")), "cannot listen");
}

#[test]
fn it_fits_in_with_kubectl_and_shells() {
    let folder = TempDir::new().unwrap();
    let linked = |name: &str| {
        std::os::unix::fs::symlink(env!("CARGO_BIN_EXE_slotwise"), folder.path().join(name)).unwrap();
        Command::new(folder.path().join(name))
    };
    assert!(outcome(linked("kubectl-slotwise").args(["plan", "-h"])).unwrap().contains("Usage: kubectl slotwise plan"));
    assert_eq!(outcome(linked("kubectl_complete-slotwise").args(["status", "--w"])).unwrap(), "--watch\n");
    for shell in ["bash", "zsh", "fish"] {
        assert!(outcome(slotwise(&folder).args(["completions", shell])).unwrap().contains("failover"));
    }

    std::fs::write(folder.path().join("config"), "apiVersion: v1\nkind: Config\n").unwrap();
    let words = ["-n", "shop", "--context=absent", "status"];
    assert_refused(slotwise(&folder).env("KUBECONFIG", "config").args(words), "context: absent");
    assert_refused(slotwise(&folder).args(["status", "--kubeconfig", "missing"]), "add --local");
}
