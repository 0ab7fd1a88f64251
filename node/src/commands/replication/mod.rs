//! Choosing a primary, serving replicas, and waiting for them.

pub mod role;
pub mod sync;
pub mod wait;

use crate::dispatch::{Error, Flags, Result, quoted};

const ADMIN: Flags = Flags::ADMIN.union(Flags::NOSCRIPT);

/// It goes into `INFO` and the config file.
fn checked_host(host: &[u8]) -> Result<String> {
    let is_valid = (1..256).contains(&host.len())
        && host.iter().all(|byte| byte.is_ascii_alphanumeric() || b"-._:%".contains(byte));
    let invalid = || Error::new(format_args!("'{}' is not an IP address or a host name", quoted(host)));
    is_valid.then(|| String::from_utf8_lossy(host).into()).ok_or_else(invalid)
}
