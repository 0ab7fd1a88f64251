//! What `slotwise status` makes of a resource and of the nodes' figures.

use std::io::{Error, ErrorKind};

use console::{measure_text_width, strip_ansi_codes};
use serde_json::{Value, json};
use slotwise_operator::cli::Site;
use slotwise_operator::cli::status::{Readings, View, Vitals, render};
use slotwise_operator::observation::Place;
use slotwise_operator::terminal::Look;

const NOW: &str = "2026-01-10T12:00:00Z";
const LONG_AGO: &str = "2026-01-01T00:00:00Z";

/// Two shards with replicas, all well.
struct Scene {
    resource: Value,
    readings: Readings,
}

fn place(name: &str) -> Place {
    Place::parse(name).unwrap()
}

fn condition(kind: &str, status: &str, reason: &str, since: &str) -> Value {
    json!({"type": kind, "status": status, "reason": reason, "message": "", "lastTransitionTime": since})
}

impl Scene {
    fn new() -> Self {
        let (mut nodes, mut readings) = (Vec::new(), Readings::new());
        let places = [("0-0", Some("0-8191")), ("0-1", None), ("1-0", Some("8192-16383")), ("1-1", None)];
        for (index, (at, slots)) in places.into_iter().enumerate() {
            let (primary, host) = (slots.is_some(), format!("host-{}", index % 3));
            let (role, offset) = if primary { ("primary", 5000) } else { ("replica", 4900) };
            let (name, address) = (format!("cache-{at}"), format!("10.0.0.{index}:6379"));
            nodes.push(
                json!({"name": name, "ready": true, "role": role, "address": address, "host": host, "slots": slots}),
            );
            let (memory_bytes, max_memory_bytes) = (25 << 20, Some(100 << 20));
            let vitals = Vitals {
                ready: true,
                primary,
                keys: 12_000,
                memory_bytes,
                max_memory_bytes,
                offset,
                ..Vitals::default()
            };
            readings.insert(place(at), Ok(vitals));
        }
        let conditions = [condition("Available", "True", "", LONG_AGO), condition("Ready", "True", "Ready", LONG_AGO)];
        let status = json!({
            "phase": "Ready",
            "message": "All is well",
            "bootstrapped": true,
            "nodes": nodes,
            "conditions": conditions,
        });
        Self { resource: json!({"metadata": {"name": "cache"}, "spec": {"shards": 2}, "status": status}), readings }
    }

    fn status(&mut self, field: &str, value: Value) {
        self.resource["status"][field] = value;
    }

    fn vitals(&mut self, at: &str) -> &mut Vitals {
        self.readings.get_mut(&place(at)).unwrap().as_mut().unwrap()
    }

    fn silence(&mut self, at: &str, kind: ErrorKind) {
        self.readings.insert(place(at), Err(Error::from(kind)));
    }

    fn view(&self) -> View {
        let (cluster, site) =
            (serde_json::from_value(self.resource.clone()), Site::Kubernetes { flags: " -n shop".into() });
        View::new(&cluster.unwrap(), &self.readings, &site, NOW.parse().unwrap())
    }

    fn text(&self) -> String {
        render(&self.view(), Look::default()).join("\n")
    }
}

#[test]
fn a_healthy_cluster_is_a_map_and_a_table() {
    let expected = "\
cache: Ready, 4/4 nodes ready
All is well

|-------------------------0--------------------------|-------------------------1-------------------------

SHARD  NODE       ROLE     READY  ADDRESS        HOST      KEYS          MEMORY    LAG  SLOTS
0      cache-0-0  primary  yes    10.0.0.0:6379  host-0  12,000  25.00 MiB  25%         8192 (0-8191)
0      cache-0-1  replica  yes    10.0.0.1:6379  host-1  12,000  25.00 MiB  25%  100 B
1      cache-1-0  primary  yes    10.0.0.2:6379  host-2  12,000  25.00 MiB  25%         8192 (8192-16383)
1      cache-1-1  replica  yes    10.0.0.3:6379  host-0  12,000  25.00 MiB  25%  100 B";
    assert_eq!(Scene::new().text(), expected);
}

#[test]
fn each_fault_is_named_with_what_to_do() {
    type Fault = fn(&mut Scene);
    let cases: [(Fault, &str, &str); 14] = [
        (|it| it.status("backup", json!({"dueSince": LONG_AGO})), "due at 2026-01-01", "get rdb -o wide"),
        (
            |it| {
                it.status("phase", json!("Blocked"));
                it.status("restore", json!({"phase": "Failed", "failedGeneration": 1}));
                it.resource["status"]["conditions"][1] = condition("Ready", "False", "RestoreFailed", NOW);
            },
            "restore has given up",
            "any change to the spec",
        ),
        (|it| it.resource["status"] = Value::Null, "has not reported", "name=slotwise-operator"),
        (|it| it.resource["metadata"]["generation"] = json!(2), "latest change", "check that the operator runs"),
        (|it| it.resource["spec"]["paused"] = json!(true), "paused", "kubectl -n shop patch rdc/cache"),
        (|it| it.status("phase", json!("Blocked")), "cannot go on", "events --for rdc/cache"),
        (|it| it.silence("1-1", ErrorKind::TimedOut), "No answer from cache-1-1", "describe pod cache-1-1"),
        (|it| it.vitals("1-0").ready = false, "8192 slots are not served: 8192-16383", "A replica takes over"),
        (|it| it.vitals("0-1").ready = false, "Not in sync: cache-0-1", "logs cache-0-1"),
        (|it| it.vitals("0-0").memory_bytes = 95 << 20, "refused: cache-0-0", "slotwise plan cache --shards 3 -n shop"),
        (|it| it.vitals("0-1").last_save_failed = true, "save failed on cache-0-1", "spec.storage.size"),
        (
            |it| it.status("lastDataLoss", json!({"time": NOW, "slots": "0-9"})),
            "slots 0-9 were lost",
            "restore a backup",
        ),
        (
            |it| it.resource["status"]["nodes"][1]["host"] = json!("host-0"),
            "copy of shard 0",
            "restart cache --shard 0",
        ),
        (
            |it| {
                it.resource["spec"]["tls"] = json!({"secretName": "mine"});
                it.status("certificateExpires", json!("2026-01-12T00:00:00Z"));
            },
            "valid only until 2026-01-12",
            "Secret mine",
        ),
    ];
    for (fault, what, remedy) in cases {
        let mut scene = Scene::new();
        fault(&mut scene);
        let text = scene.text();
        assert!(scene.view().problems.len() == 1 && text.contains(what) && text.contains(remedy), "{what}:\n{text}");
    }
}

#[test]
fn what_is_expected_is_no_problem() {
    let mut scene = Scene::new();
    scene.vitals("0-0").memory_bytes = 100 << 20;
    scene.resource["spec"]["config"] = json!({"maxmemory-policy": "allkeys-lru"});
    scene.status("lastDataLoss", json!({"time": LONG_AGO, "slots": "0-9"}));
    scene.status("backup", json!({"dueSince": NOW}));
    scene.status("phase", json!("Updating"));
    scene.silence("1-1", ErrorKind::ConnectionRefused);
    scene.resource["status"]["conditions"][1] = condition("Ready", "False", "Updating", NOW);
    assert!(scene.view().problems.is_empty(), "{}", scene.text());

    scene.resource["status"]["conditions"][1] = condition("Ready", "False", "Updating", LONG_AGO);
    assert!(scene.text().contains("No answer from cache-1-1"));
}

#[test]
fn a_single_unserved_slot_shows_on_the_map_but_one_that_changes_hands_does_not() {
    let mut scene = Scene::new();
    scene.resource["status"]["nodes"][0]["slots"] = json!("0-99 101-8191");
    scene.status("reshard", json!({"toShards": 3, "slotsMoved": 1000, "slotsTotal": 4000}));
    scene.vitals("1-0").ready = false;
    let text = scene.text();
    assert!(!text.contains('!') && text.contains("1000 of 4000 slots moved  [######------------------]"), "{text}");

    scene.resource["status"]["conditions"][0] = condition("Available", "False", "", NOW);
    assert!(scene.text().contains("\n!|---"), "{}", scene.text());
}

#[test]
fn a_failover_shows_before_the_operator_reports_it() {
    let mut scene = Scene::new();
    (scene.vitals("0-0").primary, scene.vitals("0-1").primary) = (false, true);
    let shown = json!(scene.view());
    let [old, new] = [0, 1].map(|index| &shown["nodes"][index]);
    assert_eq!([&old["role"], &old["slots"], &new["role"], &new["slots"]], ["replica", "", "primary", "0-8191"]);
}

#[test]
fn without_the_right_to_ask_nodes_it_shows_what_the_operator_saw() {
    let mut scene = Scene::new();
    ["0-0", "0-1", "1-0", "1-1"].iter().for_each(|at| scene.silence(at, ErrorKind::PermissionDenied));
    let text = scene.text();
    assert!(text.contains("4/4 nodes ready") && text.contains("pods/portforward") && !text.contains("KEYS"), "{text}");
    assert_eq!(scene.view().problems.len(), 1);
}

#[test]
fn it_fits_a_terminal_and_passes_no_control_character_on() {
    let mut scene = Scene::new();
    scene.status("message", json!(format!("\u{1b}[2J{}", "a long message ".repeat(20))));
    scene.silence("0-0", ErrorKind::TimedOut);
    let lines = render(&scene.view(), Look { colour: true, width: Some(80) });
    let text = lines.join("\n");
    assert!(lines.iter().all(|line| measure_text_width(line) <= 80), "{text}");
    assert!(text.contains("\u{1b}[48;5;") && !text.contains("\u{1b}[2J"));
    assert!(strip_ansi_codes(&text).contains("cache-1-0  primary  yes    host-2"), "{text}");
    for width in 0..10 {
        assert!(!render(&scene.view(), Look { colour: false, width: Some(width) }).is_empty());
    }
}
