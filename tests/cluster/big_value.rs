//! Moving a slot that holds one huge value.

use std::io::{Read, Write};
use std::net::TcpStream;

use slotwise_resp::{Protocol, Reply};
use slotwise_tests::cluster::{Cluster, id};
use slotwise_tests::{Server, eventually};

const FIELDS: usize = 3_000_000;
const BATCH: usize = 10_000;

/// Sends `command b` with each batch of fields, and expects exactly the reply that `exchange` writes.
fn for_each_batch(node: &Server, command: &str, words_per_field: usize, exchange: fn(usize, &mut Reply, &mut Reply)) {
    let mut socket = TcpStream::connect(node.address()).unwrap();
    for first in (0..FIELDS).step_by(BATCH) {
        let [mut request, mut expected] = [(); 2].map(|()| Reply::new(Protocol::default()));
        request.array(2 + words_per_field * BATCH);
        [command, "b"].iter().for_each(|word| request.bulk(word));
        exchange(first, &mut request, &mut expected);
        socket.write_all(request.as_bytes()).unwrap();
        let mut reply = vec![0; expected.len()];
        socket.read_exact(&mut reply[..1]).unwrap();
        assert_ne!(reply[0], b'-', "{command} failed from field {first}");
        socket.read_exact(&mut reply[1..]).unwrap();
        assert!(reply == expected.as_bytes(), "{command} differs from field {first}");
    }
}

#[test]
fn a_hash_of_three_million_fields_moves_whole_while_it_is_served() {
    let cluster = Cluster::new(2, 1);
    for_each_batch(&cluster[0], "HSET", 2, |first, request, expected| {
        (first..first + BATCH).flat_map(|field| [field, field * 7]).for_each(|number| request.bulk_integer(number));
        expected.count(BATCH);
    });
    let (mut source, mut target, mut served) = (cluster[0].connect(), cluster[1].connect(), 0);
    source.ok(&format!("CLUSTER MIGRATESLOTS SLOTSRANGE 3300 3300 NODE {}", id(&cluster[1])));
    while !source.ask("HINCRBY b counter 1").starts_with("MOVED") {
        served += 1;
        assert_eq!(target.ask("PING"), "PONG");
        assert!(!source.ask("CLUSTER GETSLOTMIGRATIONS").contains("failed"));
    }
    assert!(served > 100, "only {served} writes were served during the move");
    eventually("the target serves it", || target.ask("HGET b counter") == served.to_string());
    assert_eq!(target.ask("HLEN b"), (FIELDS + 1).to_string());
    for_each_batch(&cluster[1], "HMGET", 1, |first, request, expected| {
        expected.array(BATCH);
        for field in first..first + BATCH {
            request.bulk_integer(field);
            expected.bulk_integer(field * 7);
        }
    });
    let roles: Vec<_> = cluster.iter().map(|node| node.connect().info("role")).collect();
    assert_eq!(roles, ["master", "master", "slave", "slave"]);
}
