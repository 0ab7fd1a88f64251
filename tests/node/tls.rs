//! TLS for clients.

use std::io::{ErrorKind, Read, Write};
use std::net::TcpStream;

use rcgen::SanType;
use redis::TlsCertificates;
use rustls::{CipherSuite, ProtocolVersion};
use slotwise_resp::encode_request;
use slotwise_tests::Program::{self, Slotwise};
use slotwise_tests::{Authority, Certificates, Client, PATIENCE, Server, eventually, eventually_equal};

pub fn ask_as(node: &Server, certificates: &TlsCertificates, line: &str) -> String {
    Client::connect_with_tls(node.port(), certificates).map_or_else(|_| "(closed)".into(), |mut it| it.ask(line))
}

fn await_close(mut socket: TcpStream) {
    socket.set_read_timeout(Some(PATIENCE)).unwrap();
    let ending = socket.read_to_end(&mut Vec::new()).map_err(|cause| cause.kind());
    assert!(matches!(ending, Ok(_) | Err(ErrorKind::ConnectionReset)), "it stays open: {ending:?}");
}

#[test]
fn a_client_certificate_is_required_optional_or_ignored() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "");
    let authority = &certificates.authority;
    let expired = authority.issue_with("client", |it| it.not_after = rcgen::date_time_ymd(2001, 1, 1));
    let clients = [Some(authority.issue("client")), None, Some(Authority::default().issue("client")), Some(expired)];
    for (mode, expected) in
        [("yes", [true, false, false, false]), ("optional", [true, true, false, false]), ("no", [true; 4])]
    {
        node.connect().ok(&format!("CONFIG SET tls-auth-clients {mode}"));
        let served = clients.each_ref().map(|it| ask_as(&node, &authority.client(it.as_ref()), "PING") == "PONG");
        assert_eq!(served, expected, "with {mode}");
    }
}

#[test]
fn a_certificate_logs_its_user_in() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "--requirepass secret");
    let mut admin = node.connect();
    admin.ok("AUTH secret");
    for user in ["shop on", "closed off", "spiffe://example/shop on"] {
        admin.ok(&format!("ACL SETUSER {user} +@all"));
    }
    let user_of = |name: &str| {
        let uris =
            ["spiffe://example/unknown", "spiffe://example/shop"].map(|uri| SanType::URI(uri.try_into().unwrap()));
        let identity = certificates.authority.issue_with(name, |it| it.subject_alt_names = uris.into());
        ask_as(&node, &certificates.authority.client(Some(&identity)), "ACL WHOAMI")
    };
    assert!(user_of("shop").starts_with("NOAUTH"));
    admin.ok("CONFIG SET tls-auth-clients-user CN");
    assert_eq!(user_of("shop"), "shop");
    assert!(["closed", "unknown", "shop\0x"].iter().all(|name| user_of(name).starts_with("NOAUTH")));
    admin.ok("CONFIG SET tls-auth-clients-user URI");
    assert_eq!(user_of("shop"), "spiffe://example/shop");
}

#[test]
fn versions_and_suites_are_chosen_and_openssl_clients_are_served() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "");
    let agreed = || {
        let mut stream = certificates.open(node.port());
        stream.conn.complete_io(&mut stream.sock).unwrap();
        let mut cli = Program::Redis.cli();
        for (option, file) in [("--cert", "tls.crt"), ("--key", "tls.key"), ("--cacert", "ca.crt")] {
            cli.arg(option).arg(certificates.path(file));
        }
        assert_eq!(cli.args(["--tls", "-p", &node.port().to_string(), "PING"]).output().unwrap().stdout, b"PONG\n");
        (stream.conn.protocol_version().unwrap(), stream.conn.negotiated_cipher_suite().unwrap().suite())
    };
    node.connect().ok("CONFIG SET tls-ciphersuites TLS_CHACHA20_POLY1305_SHA256");
    assert_eq!(agreed(), (ProtocolVersion::TLSv1_3, CipherSuite::TLS13_CHACHA20_POLY1305_SHA256));
    assert_eq!(node.connect().call(("CONFIG", "SET", "tls-protocols", "TLSv1.1 TLSv1.2")), "OK");
    assert_eq!(agreed().0, ProtocolVersion::TLSv1_2);
    for bad in ["tls-protocols TLSv1.1", "tls-protocols SSLv3", "tls-ciphersuites none"] {
        assert!(node.ask(&format!("CONFIG SET {bad}")).starts_with("ERR CONFIG SET failed"), "{bad}");
    }
}

#[test]
fn garbage_and_stalled_handshakes_are_closed_and_hold_nobody_up() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "");
    let send = |bytes: &[u8]| {
        let mut socket = TcpStream::connect(node.address()).unwrap();
        // The node may close before it has read everything.
        let _ = socket.write_all(bytes);
        socket
    };
    let mut hello = Vec::new();
    certificates.open(node.port()).conn.write_tls(&mut hello).unwrap();
    let stalled = [&[][..], &hello[..20], &hello].map(send);

    let full_record = [&[22, 3, 3, 0x40, 0, 1, 0xff, 0xff, 0xff][..], &[0; 0x4000 - 4]].concat();
    for garbage in [&b"PING\r\n"[..], &[22, 3, 3, 0xff, 0xff], &full_record.repeat(100)] {
        await_close(send(garbage));
    }
    let mut stream = certificates.open(node.port());
    stream.conn.complete_io(&mut stream.sock).unwrap();
    stream.sock.write_all(&[&[23, 3, 3, 0, 32][..], &[7; 32]].concat()).unwrap();
    await_close(stream.sock);

    let mut client = node.connect();
    assert_eq!(client.ask("PING"), "PONG");
    let mut rng = fastrand::Rng::with_seed(1);
    for _ in 0..50 {
        let mut damaged = hello.clone();
        damaged[rng.usize(..hello.len())] = rng.u8(..);
        send(&damaged);
    }
    stalled.into_iter().for_each(await_close);
    eventually_equal("the others are gone", || client.info("connected_clients"), "1");
}

#[test]
fn a_long_pipeline_reaches_a_slow_reader_whole_before_the_close() {
    const ROUNDS: usize = 150;
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "--io-threads 2");
    let (mut requests, mut expected, mut rng) = (Vec::new(), Vec::new(), fastrand::Rng::with_seed(1));
    for _ in 0..ROUNDS {
        let text: String = std::iter::repeat_n(rng.alphabetic(), rng.usize(..300_000)).collect();
        encode_request(&mut requests, &["ECHO", &text]);
        encode_request(&mut requests, &["INCR", "rounds"]);
        expected.push(text);
    }
    let expected = (1..).zip(expected).map(|(round, text)| format!("${}\r\n{text}\r\n:{round}\r\n", text.len()));
    let expected = expected.collect::<String>() + "+OK\r\n";
    let mut stream = certificates.open(node.port());
    stream.write_all(&[&requests, &b"QUIT\r\n"[..]].concat()).and_then(|()| stream.flush()).unwrap();
    // Far more than the sockets hold is waiting by now, and other clients are served meanwhile.
    eventually_equal("all has run", || node.ask("GET rounds"), ROUNDS.to_string());
    let mut replies = String::new();
    stream.read_to_string(&mut replies).expect("the node says goodbye before it closes");
    assert!(replies == expected, "{} bytes came, of {}", replies.len(), expected.len());
}

#[test]
fn a_goodbye_that_comes_with_the_last_request_is_noticed() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "");
    let mut stream = certificates.open(node.port());
    stream.conn.complete_io(&mut stream.sock).unwrap();
    stream.conn.writer().write_all(b"PING\r\n").unwrap();
    stream.conn.send_close_notify();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    assert_eq!(replies, "+PONG\r\n");
}

#[test]
fn a_subscriber_that_never_reads_is_closed_at_its_limit() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "--client-output-buffer-limit pubsub 1mb 0 0");
    let (mut subscriber, mut publisher) = (node.connect(), node.connect());
    subscriber.ask("SUBSCRIBE news");
    eventually("it is closed", || publisher.call(("PUBLISH", "news", "x".repeat(500_000))) == "0");
    assert_eq!(publisher.info("client_output_buffer_limit_disconnections"), "1");
}
