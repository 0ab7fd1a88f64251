//! Ports that no other test takes, even while their server is down.

use std::fs::File;
use std::net::TcpListener;

/// With their bus ports, these stay below the range that the kernel hands to clients.
const PORTS: std::ops::Range<u16> = 11_000..20_000;
const BUS_OFFSET: u16 = 10_000;

pub struct Port {
    pub number: u16,
    _claim: File,
}

impl Port {
    pub fn reserve() -> Self {
        // Another user could not write to our folder.
        let user = std::env::var("USER").unwrap_or_default();
        let claims = std::env::temp_dir().join(format!("slotwise-test-ports-{user}"));
        std::fs::create_dir_all(&claims).unwrap();
        let is_free = |port| TcpListener::bind(("127.0.0.1", port)).is_ok();
        let claim = |number: u16| {
            let claim = File::create(claims.join(number.to_string())).ok()?;
            (claim.try_lock().is_ok() && is_free(number) && is_free(number + BUS_OFFSET))
                .then_some(Self { number, _claim: claim })
        };
        (0..1000).find_map(|_| claim(fastrand::u16(PORTS))).expect("no port is free")
    }
}
