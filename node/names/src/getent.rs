//! Asking the system's other sources, such as mDNS or LDAP.

use std::net::IpAddr;
use std::process::{Command, Stdio};

const BUILT_IN: [&str; 2] = ["files", "dns"];

pub(crate) fn addresses(host: &str) -> Option<Vec<IpAddr>> {
    let lines = ask("hosts", "ahosts", host)?;
    let mut ips: Vec<IpAddr> = lines.lines().filter_map(|line| line.split_whitespace().next()?.parse().ok()).collect();
    ips.dedup();
    (!ips.is_empty()).then_some(ips)
}

pub(crate) fn group_id(name: &str) -> Option<u32> {
    ask("group", "group", name)?.split(':').nth(2)?.parse().ok()
}

fn ask(database: &str, query: &str, name: &str) -> Option<String> {
    let is_static = cfg!(all(target_env = "gnu", target_feature = "crt-static"));
    if !is_static || !has_other_sources(&std::fs::read_to_string("/etc/nsswitch.conf").ok()?, database) {
        return None;
    }
    let output = Command::new("getent").args([query, "--", name]).stdin(Stdio::null()).output().ok()?;
    String::from_utf8(output.stdout).ok()
}

fn has_other_sources(nsswitch: &str, database: &str) -> bool {
    let lines = nsswitch.lines().filter_map(|line| line.split('#').next()?.split_once(':'));
    let mut words = lines.filter(|(name, _)| name.trim() == database).flat_map(|(_, words)| words.split_whitespace());
    // A word with an equals sign is an action, such as `[NOTFOUND=return]`.
    words.any(|word| !BUILT_IN.contains(&word) && !word.contains('='))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_source_that_is_not_built_in_is_worth_a_process() {
        let nsswitch = "# hosts: mdns\ngroup: files sss\nhosts:  files [NOTFOUND=continue] dns # resolve\n";
        assert!(has_other_sources(nsswitch, "group"));
        assert!(!has_other_sources(nsswitch, "hosts"));
        assert!(has_other_sources("hosts: files myhostname", "hosts"));
    }
}
