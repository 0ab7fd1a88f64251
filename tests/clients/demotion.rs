//! A primary steps down while clients are pipelining, subscribed and blocked. None of them is left waiting on it.

use slotwise_tests::cluster::{Cluster, await_leading};
use slotwise_tests::proxy::{await_blocked, pipeline};
use slotwise_tests::{Server, await_following};

#[test]
fn a_demoted_cluster_primary_redirects_all_its_clients() {
    let cluster = Cluster::new(3, 1);
    let [mut writer, mut popper, mut reader, mut listener, mut shard_listener] = [(); 5].map(|()| cluster[0].connect());
    popper.send("BLPOP {b}list 0");
    reader.send("XREAD BLOCK 0 STREAMS {b}log $");
    listener.ask("SUBSCRIBE news");
    shard_listener.ask("SSUBSCRIBE b");
    await_blocked(&cluster[0], 2);

    let moved = format!("MOVED 3300 {}", cluster[3].address());
    let mut replies = pipeline(&mut writer, &["INCR b"; 100]);
    cluster[3].connect().ok("CLUSTER FAILOVER");
    let deadline = std::time::Instant::now() + slotwise_tests::PATIENCE;
    while replies.last() != Some(&moved) {
        assert!(std::time::Instant::now() < deadline, "the writer is never redirected");
        replies.extend(pipeline(&mut writer, &["INCR b"; 100]));
    }
    let acknowledged = replies.iter().zip(1..).take_while(|(reply, count)| **reply == count.to_string()).count();
    assert!(replies[acknowledged..].iter().all(|reply| *reply == moved));
    assert_eq!([popper.receive(), reader.receive()], [moved.clone(), moved]);
    await_leading(&cluster[3]);
    assert_eq!(cluster[3].ask("GET b"), acknowledged.to_string());

    // A replica serves subscribers, so they may stay. The new primary must have heard that it is one.
    cluster.await_agreement();
    cluster[3].ask("PUBLISH news 1");
    cluster[3].ask("SPUBLISH b 2");
    assert_eq!([listener.receive(), shard_listener.receive()], ["[message, news, 1]", "[smessage, b, 2]"]);
}

#[test]
fn a_demoted_standalone_primary_refuses_writers_and_unblocks_waiters() {
    let (old, new) = (Server::node(""), Server::node(""));
    let [mut writer, mut popper, mut listener] = [(); 3].map(|()| old.connect());
    popper.send("BLPOP list 0");
    listener.ask("SUBSCRIBE news");
    await_blocked(&old, 1);
    let replies = pipeline(&mut writer, &["INCR a", &format!("REPLICAOF 127.0.0.1 {}", new.port()), "INCR a"]);
    assert!(replies[0] == "1" && replies[2].starts_with("READONLY"), "{replies:?}");
    assert!(popper.receive().starts_with("UNBLOCKED"));
    await_following(&old, &new);
    new.ask("PUBLISH news 1");
    assert_eq!(listener.receive(), "[message, news, 1]");
}
