//! With `tls-cluster yes`, the proxy port and its links use TLS.

use slotwise_tests::cluster::Cluster;
use slotwise_tests::proxy::expect;
use slotwise_tests::{Certificates, Client, Port, Program, Server};

use crate::load::Load;

#[test]
fn a_cluster_with_no_plain_port_is_served_over_tls() {
    let (certificates, ports) = (Certificates::default(), [(); 4].map(|()| Port::reserve()));
    let start = |port: &Port| {
        let settings =
            format!("--cluster-enabled yes --cluster-manual-failover-timeout 30000 --proxy-port {}", port.number);
        Server::start_with_tls(Program::Slotwise, &certificates, &settings)
    };
    let cluster = Cluster::form(ports.iter().map(start).collect(), 2);
    let connect = || Client::connect_with_tls(ports[0].number, &certificates.for_client()).unwrap();
    let (mut client, value) = (connect(), vec![b'x'; 5_000_000]);
    for key in ["a", "b"] {
        assert_eq!(client.call(("SET", key, &value)), "OK");
        assert!(client.bytes(("GET", key)) == value);
    }
    expect(&mut client, &[("BLPOP c 0.01", "(nil)"), ("DEL a b", "2")]);

    let load = Load::start(connect(), "counter");
    cluster.switch_over(1, 3);
    load.finish();
    assert!(Client::connect(ports[0].number).map_or(true, |mut plain| plain.ask("PING") == "(closed)"));
}
