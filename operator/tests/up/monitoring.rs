use std::collections::BTreeSet;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpStream};
use std::time::Duration;

use slotwise_operator::api::NodeStatus;
use slotwise_operator::metrics::Metrics;

use crate::harness::Up;

fn scrape(node: &NodeStatus) -> String {
    let address: SocketAddr = node.address.as_ref().unwrap().parse().unwrap();
    let (mut stream, mut page) = (TcpStream::connect((address.ip(), address.port() + 20_000)).unwrap(), String::new());
    stream.write_all(b"GET /metrics HTTP/1.1\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    page
}

fn metric_names(text: &str) -> BTreeSet<&str> {
    let words = text.split(|letter: char| !letter.is_ascii_alphanumeric() && letter != '_');
    words.filter(|word| word.starts_with("slotwise_")).collect()
}

#[test]
fn the_dashboard_and_the_alerts_name_only_metrics_that_are_served() {
    let up = Up::start("{shards: 1, tls: {}}");
    let (mut status, operator) = (up.ready(), Metrics::default());
    // Only a cluster on Kubernetes has a schedule.
    status.backup = serde_json::from_value(serde_json::json!({"dueSince": "2026-01-01T00:00:00Z"})).unwrap();
    operator.note_cluster("shop", "cache", Some(&status));
    operator.note_request("GET");
    operator.note_pass(Duration::ZERO, false);
    let pages = scrape(&status.nodes[0]) + &operator.render();
    assert!(pages.contains("slotwise_operator_cluster_available{namespace=\"shop\",redis_cluster=\"cache\"} 1\n"));
    let samples = pages.lines().filter(|line| !line.starts_with('#'));
    let served: BTreeSet<&str> = samples.flat_map(metric_names).collect();

    let dashboard = include_str!("../../../charts/slotwise-operator/files/dashboard.json");
    serde_json::from_str::<serde_json::Value>(dashboard).unwrap();
    for text in [dashboard, include_str!("../../../charts/slotwise-operator/files/alerts.yaml")] {
        let named = metric_names(text);
        assert!(named.len() > 8 && named.is_subset(&served), "not served: {:?}", &named - &served);
    }

    operator.note_cluster("shop", "cache", None);
    assert!(!operator.render().contains("shop"));
}
