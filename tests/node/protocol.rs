//! Bytes on the wire, well formed and not.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use slotwise_tests::{PATIENCE, Server, eventually_equal};

/// Everything that the node answers before it closes.
fn exchange(node: &Server, request: &[u8]) -> String {
    let mut stream = TcpStream::connect(node.address()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    let _ = stream.write_all(request).and_then(|()| stream.shutdown(Shutdown::Write));
    let mut answer = Vec::new();
    let _ = stream.read_to_end(&mut answer);
    String::from_utf8_lossy(&answer).into()
}

#[test]
fn pipelines_mix_inline_and_framed_requests_in_both_protocols() {
    let node = Server::node("");
    let answer = exchange(&node, b"SET a \"x y\"\r\n*2\r\n$3\r\nGET\r\n$1\r\na\r\n\r\nGET b\nHELLO 3\r\nGET b\r\n");
    assert!(answer.starts_with("+OK\r\n$3\r\nx y\r\n$-1\r\n%7\r\n"), "{answer}");
    assert!(answer.ends_with("*0\r\n_\r\n"), "{answer}");
}

#[test]
fn a_request_may_arrive_a_byte_at_a_time() {
    let node = Server::node("");
    let mut stream = TcpStream::connect(node.address()).unwrap();
    stream.set_nodelay(true).unwrap();
    b"*3\r\n$3\r\nSET\r\n$1\r\nk\r\n$4\r\na\r\nb\r\n".iter().for_each(|byte| stream.write_all(&[*byte]).unwrap());
    eventually_equal("the value", || node.ask("GET k"), "a\r\nb");
}

#[test]
fn malformed_requests_get_an_error_that_names_the_cause() {
    let node = Server::node("");
    for (request, cause) in [
        (&b"*x\r\n"[..], "invalid multibulk length"),
        (b"*99999999999\r\n", "invalid multibulk length"),
        (b"*1\r\n$-5\r\n", "invalid bulk length"),
        (b"*1\r\n$9999999999\r\n", "invalid bulk length"),
        (b"*1\r\nPING\r\n", "expected '$', got 'P'"),
        (b"SET a \"open\r\n", "unbalanced quotes in request"),
    ] {
        assert_eq!(exchange(&node, &[request, b"PING\r\n"].concat()), format!("-ERR Protocol error: {cause}\r\n"));
    }
}

#[test]
fn random_bytes_never_end_the_node() {
    let node = Server::node("--io-threads 2");
    let mut random = fastrand::Rng::with_seed(7);
    let pieces: [&[u8]; 12] =
        [b"*", b"$", b"\r\n", b"\n", b"-1", b"2", b"3", b"GET", b"SET ", b"\"", b"\\x", b"\xff\0"];
    for _ in 0..500 {
        let request: Vec<&[u8]> = (0..random.usize(1..30)).map(|_| pieces[random.usize(..pieces.len())]).collect();
        exchange(&node, &request.concat());
    }
    assert_eq!(node.ask("PING"), "PONG");
}

#[test]
fn a_declared_length_alone_allocates_nothing() {
    let node = Server::node("");
    let declare = |_| {
        let mut stream = TcpStream::connect(node.address()).unwrap();
        stream.write_all(b"*1000000\r\n$500000000\r\nx").map(|()| stream).unwrap()
    };
    let _streams: Vec<_> = (0..20).map(declare).collect();
    eventually_equal("clients with input", || node.ask("CLIENT LIST").matches(" qbuf=23 ").count(), 20);
    assert!(node.connect().info("used_memory").parse::<u64>().unwrap() < 10 << 20);
}

#[test]
fn a_client_s_text_cannot_forge_a_reply() {
    let answer = exchange(&Server::node(""), b"*1\r\n$8\r\nx\r\n+OK\r\n\r\n");
    assert_eq!(answer.matches("\r\n").count(), 1, "{answer}");
}

#[test]
fn a_password_guards_everything_but_logging_in() {
    let node = Server::node("--requirepass secret");
    let mut client = node.connect();
    assert_eq!(client.ask("GET a"), "NOAUTH Authentication required.");
    assert!(client.ask("AUTH wrong").starts_with("WRONGPASS"));
    client.ok("AUTH secret");
    assert_eq!(client.ask("GET a"), "(nil)");
    assert_eq!(client.ask("RESET"), "RESET");
    assert!(client.ask("GET a").starts_with("NOAUTH"));
    assert!(exchange(&node, b"*100\r\n").contains("unauthenticated multibulk length"));
}

#[test]
fn a_pattern_that_would_take_quadratic_time_is_refused() {
    let (node, longest) = (Server::node(""), format!("*{}", "a".repeat(1024)));
    let mut client = node.connect();
    client.ok(&format!("SET b{} value", &longest[1..]));
    assert_eq!(client.ask(&format!("KEYS {longest}")), format!("[b{}]", &longest[1..]));
    for command in ["KEYS", "SCAN 0 MATCH", "PSUBSCRIBE", "PUBSUB CHANNELS", "FUNCTION LIST LIBRARYNAME"] {
        let refusal = client.ask(&format!("{command} {longest}a"));
        assert_eq!(refusal, "ERR pattern too complex: over 1024 bytes follow its first '*'", "for {command}");
    }
}
