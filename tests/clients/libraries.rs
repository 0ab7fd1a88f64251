//! Each library as a cluster client, as a Sentinel client, and as a plain client of the proxy port.

use slotwise_tests::proxy::Proxied;
use slotwise_tests::{ClientProgram, Server};

use crate::counting::Counting;
use crate::sentinels::Watched;

fn switch_over_and_reshard(cluster: &mut Proxied, counting: &mut Counting) {
    counting.through(|| cluster.switch_over(0, 3));
    let added = cluster.grow();
    counting.through(|| cluster.move_slots(6000, 9000, 1, added));
    assert_ne!(cluster[added].ask("DBSIZE"), "0");
}

fn as_cluster_client(library: &str) {
    let mut cluster = Proxied::new(3, 1, "");
    let mut counting = Counting::start(ClientProgram::start(library, "cluster", cluster[..3].iter().map(Server::port)));
    switch_over_and_reshard(&mut cluster, &mut counting);
    cluster.await_replication();
    cluster.shorten_timeout();
    cluster[2].kill();
    counting.recover();
    assert_eq!(cluster[5].connect().info("role"), "master");
}

fn as_sentinel_client(library: &str) {
    let mut watched = Watched::start();
    let mut counting = Counting::start(ClientProgram::start(library, "sentinel", watched.sentinel_ports()));
    watched.kill_primary();
    counting.recover();
}

fn as_plain_client(library: &str) {
    let mut cluster = Proxied::new(3, 1, "");
    let mut counting = Counting::start(ClientProgram::start(library, "plain", [cluster.proxy_port(0)]));
    switch_over_and_reshard(&mut cluster, &mut counting);
}

macro_rules! libraries {
    ($($module:ident: $name:literal),*) => {$(
        mod $module {
            #[test]
            #[ignore = "make clients"]
            fn follows_a_cluster_through_a_switchover_a_reshard_and_a_crash() {
                super::as_cluster_client($name);
            }

            #[test]
            #[ignore = "make clients"]
            fn follows_sentinels_through_a_crash() {
                super::as_sentinel_client($name);
            }

            #[test]
            #[ignore = "make clients"]
            fn sees_one_server_on_the_proxy_port() {
                super::as_plain_client($name);
            }
        }
    )*};
}

libraries!(jedis: "jedis", lettuce: "lettuce", go_redis: "go-redis", redis_py: "redis-py", ioredis: "ioredis");
