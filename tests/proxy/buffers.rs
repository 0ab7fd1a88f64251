//! Big, slow and malformed traffic.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use slotwise_tests::proxy::{Proxied, expect, pipeline};
use slotwise_tests::{PATIENCE, encode, eventually, eventually_equal};

fn socket(cluster: &Proxied) -> TcpStream {
    let stream = TcpStream::connect(("127.0.0.1", cluster.proxy_port(0))).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.set_write_timeout(Some(PATIENCE)).unwrap();
    stream
}

/// All that comes back for these bytes, once the client has closed its side.
fn exchange(cluster: &Proxied, bytes: &[u8]) -> String {
    let (mut stream, mut replies) = (socket(cluster), Vec::new());
    let _ = stream.write_all(bytes).and_then(|()| stream.shutdown(Shutdown::Write));
    if let Err(cause) = stream.read_to_end(&mut replies) {
        assert_eq!(cause.kind(), std::io::ErrorKind::ConnectionReset);
    }
    String::from_utf8_lossy(&replies).into()
}

#[test]
fn many_clients_share_one_link_to_each_node() {
    let cluster = Proxied::new(3, 0, "");
    let mut clients: Vec<_> = (0..50).map(|_| cluster.proxy(0)).collect();
    for (number, client) in clients.iter_mut().enumerate() {
        client.send(&format!("INCRBY {{c}}{number} {number}"));
    }
    (0..50).for_each(|number| assert_eq!(clients[number].receive(), number.to_string()));
    assert_eq!(cluster[1].ask("CLIENT LIST NAME proxy").lines().count(), 1);
}

#[test]
fn big_values_and_long_pipelines_pass() {
    let cluster = Proxied::new(3, 0, "");
    let mut client = cluster.proxy(0);
    let value: Vec<u8> = (0..20_000_000u32).map(|number| (number % 251) as u8).collect();
    assert_eq!(client.call(("SET", "c", &value)), "OK");
    assert!(client.bytes(("GET", "c")) == value);

    // Neither the requests nor the replies fit in the sockets, and all is written before anything is read.
    let key = "k".repeat(1000);
    client.ok(&format!("SET {key} {key}"));
    assert!(pipeline(&mut client, &vec![format!("GET {key}"); 30_000]).iter().all(|reply| *reply == key));
}

#[test]
fn a_client_that_does_not_read_costs_little_and_holds_up_nobody() {
    let cluster = Proxied::new(3, 0, "--client-query-buffer-limit 2mb");
    let mut other = cluster.proxy(0);
    assert_eq!(other.call(("SET", "c", vec![b'x'; 100_000])), "OK");
    let mut deaf = socket(&cluster);
    deaf.write_all(&encode(&["CLIENT SETNAME deaf"])).unwrap();
    deaf.write_all(&encode(&["GET c"; 10_000])).unwrap();
    let unsent_bytes = || {
        let line = cluster[0].ask("CLIENT LIST NAME deaf");
        line.split(' ').find_map(|field| field.strip_prefix("omem=")?.parse::<usize>().ok()).unwrap_or(0)
    };
    eventually("its replies pile up", || unsent_bytes() > 1 << 20);
    (0..200).for_each(|_| expect(&mut other, &[("STRLEN c", "100000")]));
    let memory: usize = cluster[0].connect().info("used_memory").parse().unwrap();
    assert!(memory < 100 << 20, "it has asked for 1 GB, and the node holds {memory} bytes");

    let more = encode(&["GET c"; 10_000]);
    assert!((0..1000).any(|_| deaf.write_all(&more).is_err()), "its requests are held without limit");
    assert_eq!(cluster[0].connect().info("client_query_buffer_limit_disconnections"), "1");
}

#[test]
fn a_reply_or_transaction_over_its_limit_closes_only_that_client() {
    let cluster = Proxied::new(3, 0, "--client-query-buffer-limit 1mb");
    let mut other = cluster.proxy(0);
    expect(&mut other, &[("SETRANGE c 500000 x", "500001")]);
    assert_eq!(cluster[0].connect().call(("CONFIG", "SET", "client-output-buffer-limit", "normal 100kb 0 0")), "OK");
    assert_eq!(cluster.proxy(0).ask("GET c"), "(closed)");

    let (mut client, line) = (cluster.proxy(0), format!("APPEND c {}", "x".repeat(100_000)));
    client.ok("MULTI");
    assert!((0..20).any(|_| client.ask(&line) == "(closed)"));
    expect(&mut other, &[("STRLEN c", "500001")]);
}

#[test]
fn the_owners_output_limit_does_not_break_the_link_that_clients_share() {
    let cluster = Proxied::new(3, 0, "");
    let (mut client, mut owner) = (cluster.proxy(0), cluster[1].connect());
    expect(&mut client, &[("SETRANGE c 499999 x", "500000"), ("SETRANGE {c}small 59999 x", "60000")]);
    assert_eq!(owner.call(("CONFIG", "SET", "client-output-buffer-limit", "normal 100kb 1kb 0")), "OK");
    expect(
        &mut client,
        &[("INCR {c}n", "1"), ("GET c", "ERR The command has run, but its reply..."), ("INCR {c}n", "2")],
    );

    // Each reply is within the limit, and together they are far beyond it.
    let mut clients: Vec<_> = (0..10).map(|_| cluster.proxy(0)).collect();
    clients.iter_mut().for_each(|client| (0..20).for_each(|_| client.send("GET {c}small")));
    clients.iter_mut().for_each(|client| (0..20).for_each(|_| assert_eq!(client.receive().len(), 60_000)));
    assert_eq!(owner.info("client_output_buffer_limit_disconnections"), "0");
}

#[test]
fn a_link_that_does_not_read_is_served_no_further_until_it_does() {
    let cluster = Proxied::new(1, 0, "");
    let (mut link, mut other) = (cluster[0].connect(), cluster[0].connect());
    assert_eq!(other.ask("SETRANGE c 59999 x"), "60000");
    assert_eq!(other.call(("CONFIG", "SET", "client-output-buffer-limit", "normal 100kb 0 0")), "OK");
    assert!(link.ask("HELLO 2 SETNAME deaf PROXIED").contains("standalone"));
    link.0.send_packed_command(&encode(&["GET c"; 2000])).unwrap();
    let mut unsent_bytes = || {
        let line = other.ask("CLIENT LIST NAME deaf");
        line.split(' ').find_map(|field| field.strip_prefix("omem=")?.parse::<usize>().ok()).unwrap()
    };
    eventually("its replies pile up", || unsent_bytes() > 1 << 20);
    (0..200).for_each(|_| assert!(unsent_bytes() < 8 << 20, "it has asked for 120 MB"));
    (0..2000).for_each(|_| assert_eq!(link.receive().len(), 60_000));
}

#[test]
fn garbage_gets_an_error_after_the_replies_that_are_due() {
    let cluster = Proxied::new(3, 0, "");
    let inline = "SET c \"a b\"\r\n\r\n*0\r\nGET c\nMGET a c\r\nQUIT\r\nINCR a\r\n";
    assert_eq!(exchange(&cluster, inline.as_bytes()), "+OK\r\n$3\r\na b\r\n*2\r\n$-1\r\n$3\r\na b\r\n+OK\r\n");
    assert_eq!(exchange(&cluster, b"INCR a\r\n*1\r\n$-5\r\n"), ":1\r\n-ERR Protocol error: invalid bulk length\r\n");
    assert_eq!(exchange(&cluster, b"INCR a\r\n*2\r\n$3\r\nGET"), ":2\r\n");
    assert_eq!(exchange(&cluster, b"POST / HTTP/1.1\r\nHost: x\r\n\r\nINCR a\r\n"), "");

    let mut rng = fastrand::Rng::with_seed(3);
    let sound =
        encode(&["MSET x 1 y 2", "MULTI", "EVAL return 1 x", "EXEC", "WATCH y", "SCAN 0", "MGET x y z", "HELLO 3"]);
    for _ in 0..300 {
        let mut bytes = sound.clone();
        (0..3).for_each(|_| bytes[rng.usize(..sound.len())] = rng.choice(*b"*$\r\n-019x\"").unwrap());
        exchange(&cluster, &bytes);
    }
    expect(&mut cluster.proxy(0), &[("GET a", "2")]);
    eventually_equal("no client is left over", || cluster[0].ask("CLIENT LIST NOT-NAME proxy").lines().count(), 1);
}
