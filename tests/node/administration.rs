//! The admin port, `CONFIG SET` and the log, when something is amiss.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};

use slotwise_tests::{Client, PATIENCE, Port, Server, eventually};

#[test]
fn metrics_are_served_while_a_script_runs_for_ever() {
    let port = Port::reserve();
    let admin = port.number;
    let node = Server::node(&format!("--admin-port {admin} --busy-reply-threshold 10"));
    let mut runner = node.connect();
    runner.0.send_packed_command(&redis::cmd("EVAL").arg("while true do end").arg(0).get_packed_command()).unwrap();
    eventually("the node is busy", || node.ask("GET k").starts_with("BUSY"));
    let (mut stream, mut page) = (TcpStream::connect(format!("127.0.0.1:{admin}")).unwrap(), String::new());
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(b"GET /metrics HTTP/1.1\r\nHost: node\r\nConnection: close\r\n\r\n").unwrap();
    stream.read_to_string(&mut page).unwrap();
    assert!(page.contains("command_calls_total"), "{page}");
}

#[test]
fn a_refused_change_of_folder_and_port_leaves_the_folder_as_it_was() {
    let (node, taken) = (Server::node("--enable-protected-configs yes"), TcpListener::bind("127.0.0.1:0").unwrap());
    std::fs::create_dir(node.path("other")).unwrap();
    let answer = node.ask(&format!("CONFIG SET dir other port {}", taken.local_addr().unwrap().port()));
    assert!(answer.contains("Unable to listen on this port"), "{answer}");
    node.connect().ok("SAVE");
    assert!(node.path("dump.rdb").exists() && !node.path("other/dump.rdb").exists());
}

#[test]
fn a_node_moves_to_another_port_or_stays_where_it_is() {
    let (node, other, port) = (Server::node(""), Server::node(""), Port::reserve());
    let mut client = node.connect();
    let refusal = client.ask(&format!("CONFIG SET maxmemory 1gb port {}", other.port()));
    assert!(refusal.contains("'port') - Unable to listen on this port"), "{refusal}");
    assert_eq!(node.ask("CONFIG GET maxmemory"), "[maxmemory, 0]");

    client.ok(&format!("CONFIG SET port {}", port.number));
    assert_eq!(Client::connect(port.number).unwrap().info("tcp_port"), port.number.to_string());
    assert_eq!([node.ask("PING"), client.ask("PING")], ["(closed)", "PONG"]);
}

#[test]
fn a_client_s_text_stays_within_its_field_of_a_log_line() {
    let node = Server::node("--log-format json");
    let mut client = node.connect();
    client.call(("DEBUG", "LOG", r#"a "quoted\" word"#));
    let read = "return cjson.decode(ARGV[1]).message";
    let messages: Vec<_> = node.log().lines().map(|line| client.call(("EVAL", read, 0, line))).collect();
    assert!(messages.iter().any(|message| message.contains("quoted") && message.ends_with(" word")), "{messages:?}");
    assert!(!messages.iter().any(|message| message.starts_with("ERR")), "{messages:?}");
}
