//! Looks up hosts and groups from a statically linked program.
//!
//! glibc loads a shared library for most of the sources that `/etc/nsswitch.conf` names, and those crash a static
//! program. So it is told to use only the sources that it has built in. What they do not know is asked of `getent`,
//! which is linked as the system is.

#[allow(unsafe_code)]
mod c_library;
mod getent;

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, ToSocketAddrs};

pub use c_library::keep_modules_out;

/// The addresses of a host, at least one. This blocks.
pub fn resolve(host: &str, port: u16) -> io::Result<Vec<SocketAddr>> {
    let with_port = |ips: &[IpAddr]| ips.iter().map(|ip| SocketAddr::new(*ip, port)).collect();
    if is_under_localhost(host) {
        return Ok(with_port(&[Ipv4Addr::LOCALHOST.into(), Ipv6Addr::LOCALHOST.into()]));
    }
    keep_modules_out();
    match (host, port).to_socket_addrs() {
        Ok(addresses) => Ok(addresses.collect()),
        Err(cause) => getent::addresses(host).map(|ips| with_port(&ips)).ok_or(cause),
    }
}

/// Finds a group by its name or number.
pub fn group_id(name: &str) -> io::Result<u32> {
    keep_modules_out();
    let found = c_library::group_id(name).or_else(|| name.parse().ok()).or_else(|| getent::group_id(name));
    found.ok_or_else(|| io::Error::other(format!("there is no group {name:?}")))
}

/// RFC 6761 reserves these names for loopback.
fn is_under_localhost(host: &str) -> bool {
    let name = host.strip_suffix('.').unwrap_or(host);
    name.rsplit_once('.').is_some_and(|(_, domain)| domain.eq_ignore_ascii_case("localhost"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_under_localhost_are_loopback() {
        for host in ["a.localhost", "a.b.LocalHost.", "localhost", "127.0.0.1", "::1"] {
            let addresses = resolve(host, 7).unwrap();
            assert!(addresses[0].ip().is_loopback() && addresses[0].port() == 7, "{host}");
        }
        assert!(!is_under_localhost("a.notlocalhost") && !is_under_localhost("localhost.example"));
    }

    #[test]
    fn groups_are_found_by_name_or_number() {
        assert_eq!(group_id(if cfg!(target_os = "linux") { "root" } else { "wheel" }).unwrap(), 0);
        assert_eq!(group_id("4242").unwrap(), 4242);
        assert_eq!(group_id("no such").unwrap_err().to_string(), r#"there is no group "no such""#);
    }
}
