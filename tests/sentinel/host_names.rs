//! Host names. Every process gets a hosts file of the test's own as its only resolver, so no DNS query is made.

use std::fs;

use slotwise_tests::eventually;
use tempfile::TempDir;

use crate::fixture::Plan;

const HOSTS: [&str; 3] = ["node-0.invalid", "node-1.invalid", "node-2.invalid"];

const MOUNT_AND_RUN: &str =
    r#"mount --bind "$0/hosts" /etc/hosts && mount --bind "$0/nsswitch.conf" /etc/nsswitch.conf && exec "$@""#;

struct Resolver(TempDir);

impl Resolver {
    fn new() -> Self {
        let resolver = Self(TempDir::new().unwrap());
        fs::write(resolver.0.path().join("nsswitch.conf"), "hosts: files\n").unwrap();
        resolver.know(&HOSTS);
        resolver
    }

    fn know(&self, hosts: &[&str]) {
        fs::write(self.0.path().join("hosts"), format!("127.0.0.1 {}\n", hosts.join(" "))).unwrap();
    }

    fn launcher(&self) -> Vec<String> {
        let folder = self.0.path().to_str().unwrap();
        ["unshare", "--map-root-user", "--mount", "sh", "-c", MOUNT_AND_RUN, folder].map(str::to_owned).into()
    }
}

#[test]
fn a_primary_whose_name_dies_with_it_is_replaced() {
    for announces_names in [true, false] {
        let (resolver, flag) = (Resolver::new(), if announces_names { "yes" } else { "no" });
        let sentinel_lines = &format!("sentinel resolve-hostnames yes\nsentinel announce-hostnames {flag}");
        let mut group = Plan { hosts: HOSTS, sentinel_lines, launcher: resolver.launcher(), ..Plan::default() }.start();
        resolver.know(&HOSTS[1..]);
        let primary = group.kill_server(0);
        let (host, port) = (if announces_names { HOSTS[primary] } else { "127.0.0.1" }, group.servers[primary].port());
        assert_eq!(group.sentinels[0].ask("SENTINEL GET-MASTER-ADDR-BY-NAME mymaster"), format!("[{host}, {port}]"));
        eventually("the name has failed", || group.sentinels[0].log().contains("Failed to resolve hostname 'node-0"));

        // The name is still in its file, and must not keep it from starting.
        group.sentinels[0].restart();
        group.settle();
        let line = format!("SENTINEL MONITOR other {} {port} 1", HOSTS[0]);
        assert_eq!(group.sentinels[0].ask(&line), "ERR Invalid IP address or hostname specified");
    }
}
