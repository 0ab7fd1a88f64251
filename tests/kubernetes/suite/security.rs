use std::collections::BTreeSet;

use serde_json::json;

use crate::harness::{Cluster, leader, run, until};

/// Names and certificates are verified throughout.
#[test]
#[ignore = "needs Kubernetes: use tests/kubernetes/run"]
fn tls_clients_see_no_error_through_an_image_change_and_a_new_password() {
    const PASSWORD: &str = "the-second-password";
    let cluster = Cluster::prepare("tls", "cache");
    cluster.create(json!({"tls": {}, "networkPolicy": {}}));
    let workload = cluster.start_workload(10_000);

    let patch = json!({"stringData": {"password": PASSWORD}});
    cluster.kubectl(&format!("patch secret/cache-auth --patch={patch}"));
    let with_new_password = format!("REDISCLI_AUTH={PASSWORD} slotwise-workload cache 100 </dev/null");
    until("the new password to work", || cluster.try_kubectl("exec -i client -- sh", &with_new_password).ok());
    cluster.edit(json!({"image": "slotwise-node:next"})).unwrap();
    cluster.nodes();
    assert_eq!(cluster.pods("spec.containers[0].image"), ["slotwise-node:next"; 6].join(" "));
    workload.assert_nothing_failed();

    let map = cluster.kubectl("exec client -- redis-cli --tls --cacert /trust/ca.crt -h cache CLUSTER SLOTS");
    assert!(map.contains(&format!("cache-0-0.cache-nodes.{}.svc", cluster.namespace)), "{map}");
    let internal = cluster.kubectl("get secret/cache-internal -o go-template={{range.data}}{{.|base64decode}}{{end}}");
    let secrets: BTreeSet<&str> = internal.split('"').filter(|word| word.len() == 48).chain([PASSWORD]).collect();
    let visible = cluster.kubectl("get rdc,sts,pods,configmaps,events -o yaml")
        + &cluster.kubectl("logs -l app.kubernetes.io/name=slotwise --tail=-1")
        + &run(&format!("kubectl -n slotwise-system logs {}", leader()));
    assert!(secrets.len() >= 4 && secrets.iter().all(|secret| !visible.contains(secret)));

    assert_eq!(cluster.kubectl("get networkpolicy -o jsonpath={.items[*].spec.ingress[2].ports[0].port}"), "6379");
    cluster.edit(json!({"networkPolicy": null})).unwrap();
    cluster.nodes();
    assert_eq!(cluster.kubectl("get networkpolicy -o name"), "");
}
