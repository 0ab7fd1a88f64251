//! Clients that wait: for an element, or for the node's own work.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpStream};
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use slotwise_tests::proxy::await_blocked;
use slotwise_tests::{PATIENCE, Server, eventually_equal};

/// Sends as `nc` does, and reads until the node closes.
fn send_and_close(node: &Server, requests: &str) -> String {
    let mut stream = TcpStream::connect(node.address()).unwrap();
    stream.set_read_timeout(Some(PATIENCE)).unwrap();
    stream.write_all(requests.as_bytes()).unwrap();
    stream.shutdown(Shutdown::Write).unwrap();
    let mut replies = String::new();
    stream.read_to_string(&mut replies).unwrap();
    replies
}

#[test]
fn a_client_that_has_closed_its_side_is_answered_after_the_nodes_own_work() {
    let node = Server::node("--appendonly yes --appendfsync always");
    node.connect().ok("DEBUG POPULATE 1000");
    for (count, command) in (1..).zip(["SAVE", "DEBUG RELOAD", "FLUSHDB\r\nINCRBY after 2\r\nSAVE"]) {
        let replies = send_and_close(&node, &format!("{command}\r\nINCR after\r\nSAVE\r\n"));
        assert!(replies.ends_with(&format!("+OK\r\n:{count}\r\n+OK\r\n")), "{command}: {replies:?}");
    }
}

#[test]
fn a_wait_for_others_ends_with_the_clients_input() {
    let node = Server::node("");
    for command in ["BLPOP list 0", "WAIT 1 0", "CLIENT PAUSE 600000 WRITE"] {
        let replies = send_and_close(&node, &format!("SAVE\r\n{command}\r\nSET after 1\r\n"));
        assert!(replies.starts_with("+OK\r\n"), "{command}: {replies:?}");
        await_blocked(&node, 0);
    }
    node.connect().ok("CLIENT UNPAUSE");
    assert_eq!(node.ask("EXISTS after"), "0");
}

#[test]
fn nobody_takes_an_element_ahead_of_a_blocked_client() {
    let node = Server::node("--io-threads 4");
    let (mut pusher, mut waiter) = (node.connect(), node.connect());
    let is_done = AtomicBool::new(false);
    let steal = |command| {
        let mut thief = node.connect();
        while !is_done.load(SeqCst) {
            let loot = thief.ask(command);
            if loot != "(nil)" {
                is_done.store(true, SeqCst);
                thief.ask("RPUSH queue release");
                panic!("{command} took {loot}");
            }
        }
    };
    // The waiters on the other keys come first, which keeps the pusher busy while `queue` is unlocked.
    let mut crowd: Vec<_> = (0..20).map(|_| node.connect()).collect();
    std::thread::scope(|scope| {
        scope.spawn(|| steal("LPOP queue"));
        scope.spawn(|| steal("EVAL return(redis.call('lpop','queue')) 0"));
        for _ in (0..50).take_while(|_| !is_done.load(SeqCst)) {
            for client in &mut crowd {
                client.send("BLPOP other 0");
            }
            waiter.send("BLPOP queue 0");
            await_blocked(&node, crowd.len() + 1);
            let script = "for _ = 1, 20 do redis.call('rpush', 'other', 1) end redis.call('rpush', 'queue', 'job')";
            pusher.call(("EVAL", script, 0));
            for client in crowd.iter_mut().chain([&mut waiter]) {
                client.receive();
            }
        }
        is_done.store(true, SeqCst);
    });
}

#[test]
fn a_key_serves_those_who_wait_for_its_type_and_fails_those_who_needed_it_to_stay() {
    let node = Server::node("");
    let mut client = node.connect();
    client.ok("XGROUP CREATE key group $ MKSTREAM");
    let mut reader = node.connect();
    reader.send("XREADGROUP GROUP group me BLOCK 0 STREAMS key >");
    await_blocked(&node, 1);
    assert_eq!(client.info("total_blocking_keys_on_nokey"), "1");
    client.ask("DEL key");
    assert!(reader.receive().starts_with("NOGROUP"));

    let mut waiters =
        ["BZPOPMIN key 0", "BLPOP key 0", "BLPOP key 0", "BLPOP key 0"].map(|line| (node.connect(), line));
    for (count, (waiter, line)) in (1..).zip(&mut waiters) {
        waiter.send(line);
        await_blocked(&node, count);
    }
    assert_eq!(client.ask("RPUSH key a b"), "2");
    assert_eq!(client.ask("ZADD key 1 c"), "1");
    let replies: Vec<_> = waiters[..3].iter_mut().map(|(waiter, _)| waiter.receive()).collect();
    assert_eq!(replies, ["[key, c, 1]", "[key, a]", "[key, b]"]);
    assert_eq!(client.info("blocked_clients"), "1");
}

#[test]
fn the_counts_of_clients_are_exact_in_a_crowd() {
    let node = Server::node("--io-threads 2");
    let mut client = node.connect();
    let lines = ["BLPOP a b 1000", "SUBSCRIBE news", "WATCH a"];
    let mut crowd: Vec<_> = (0..300).map(|_| node.connect()).collect();
    for (member, line) in crowd.iter_mut().zip(lines.iter().cycle()) {
        member.send(line);
    }
    let names =
        ["connected_clients", "blocked_clients", "clients_in_timeout_table", "pubsub_clients", "watching_clients"];
    let mut counts = || names.map(|name| client.info(name)).join(" ");
    eventually_equal("all are counted", &mut counts, "301 100 100 100 100");
    assert_eq!(node.ask("CLIENT KILL TYPE pubsub"), "100");
    assert_eq!(node.ask("RPUSH b 1 2 3"), "3");
    eventually_equal("some have gone on", &mut counts, "201 97 97 0 100");
    drop(crowd);
    eventually_equal("all have left", &mut counts, "1 0 0 0 0");
}
