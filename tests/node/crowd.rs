//! Many clients whose requests arrive in the same turn of an event loop.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};

use slotwise_tests::{PATIENCE, Server};

/// Sends each request on a connection of its own while the node is stopped, so that it finds them all at once.
fn send_at_once(node: &Server, requests: impl Iterator<Item = String>, then_close: bool) -> Vec<TcpStream> {
    let connect = |request| {
        let mut stream = TcpStream::connect(node.address()).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(b"PING\r\n").unwrap();
        expect(&mut stream, "+PONG\r\n");
        (stream, request)
    };
    let clients: Vec<(TcpStream, String)> = requests.map(connect).collect();
    node.signal("STOP");
    let send = |(mut stream, request): (TcpStream, String)| {
        stream.write_all(request.as_bytes()).unwrap();
        if then_close {
            stream.shutdown(Shutdown::Write).unwrap();
        }
        stream
    };
    let streams = clients.into_iter().map(send).collect();
    node.signal("CONT");
    streams
}

#[track_caller]
fn expect(stream: &mut TcpStream, expected: &str) {
    let mut bytes = vec![0; expected.len()];
    stream.read_exact(&mut bytes).unwrap();
    assert!(bytes == expected.as_bytes(), "{}", String::from_utf8_lossy(&bytes[..bytes.len().min(100)]));
}

#[test]
fn each_client_is_answered_even_if_it_has_closed_its_side() {
    let node = Server::node("");
    let exchange = |number: usize| match number % 4 {
        0 => (format!("INCRBY key:{number} {number}\r\n"), format!(":{number}\r\n")),
        1 => ("\r\nECHO 'a b'\r\nGET\r\n".into(), "$3\r\na b\r\n-ERR wrong number of arguments".into()),
        2 => ("*1\r\n?\r\n".into(), "-ERR Protocol error".into()),
        _ => ("SELECT 1\r\nEXISTS key:0\r\n*2\r\n$3\r\nGET".into(), "+OK\r\n:0\r\n".into()),
    };
    for (number, mut stream) in (0..).zip(send_at_once(&node, (0..40).map(|number| exchange(number).0), true)) {
        expect(&mut stream, &exchange(number).1);
    }
}

#[test]
fn clients_that_arrive_with_an_endless_script_are_answered_while_it_runs() {
    let node = Server::node("--busy-reply-threshold 10");
    let request = |number| if number == 0 { "EVAL 'while true do end' 0\r\n" } else { "GET key\r\n" }.to_owned();
    let mut streams = send_at_once(&node, (0..8).map(request), false);
    for stream in &mut streams[1..] {
        let mut start = [0; 3];
        stream.read_exact(&mut start).unwrap();
        assert!([b"-BU", b"$-1"].contains(&&start), "{start:?}");
    }
    slotwise_tests::eventually_equal("the script is killed", || node.ask("SCRIPT KILL"), "OK");
    expect(&mut streams[0], "-ERR Script killed");
}

#[test]
fn long_replies_reach_their_own_clients_in_their_own_protocols() {
    let node = Server::node("");
    let value = |number: usize| number.to_string().repeat(100_000);
    (0..6).for_each(|number| node.connect().ok(&format!("SET {number} {}", value(number))));
    let mut streams = send_at_once(&node, (0..6).map(|number| format!("HELLO {}\r\n", 2 + number % 2)), false);
    for stream in &mut streams {
        let (mut greeting, mut byte) = (Vec::new(), [0]);
        while !greeting.ends_with(b"modules\r\n*0\r\n") {
            stream.read_exact(&mut byte).unwrap();
            greeting.extend(byte);
        }
    }
    // The later rounds are more than a socket takes at once.
    for repeats in [1, 1, 3, 100, 1, 100] {
        for (number, stream) in streams.iter_mut().enumerate() {
            stream.write_all(format!("GET {number}\r\nGET none\r\n").repeat(repeats).as_bytes()).unwrap();
        }
        for (number, stream) in streams.iter_mut().enumerate() {
            let null = ["$-1", "_"][number % 2];
            expect(stream, &format!("$100000\r\n{}\r\n{null}\r\n", value(number)).repeat(repeats));
        }
    }
}

#[test]
fn a_long_value_is_sent_as_it_was_read_whatever_its_pipeline_does_next() {
    let node = Server::node("");
    let (old, new) = ("a".repeat(20_000), format!("b{}", "a".repeat(19_999)));
    node.connect().ok(&format!("SET key {old}"));
    let requests = "GET key\r\nSETRANGE key 0 b\r\nCLIENT REPLY SKIP\r\nGET key\r\nMULTI\r\nGET key\r\n\
        EVAL \"return redis.call('GET', 'key')\" 0\r\nDEL key\r\nEXEC\r\n";
    let [old, new] = [old, new].map(|value| format!("$20000\r\n{value}\r\n"));
    let expected = format!("{old}:20000\r\n+OK\r\n{}*3\r\n{new}{new}:1\r\n", "+QUEUED\r\n".repeat(3));
    expect(&mut send_at_once(&node, [requests.to_owned()].into_iter(), false)[0], &expected);
}
