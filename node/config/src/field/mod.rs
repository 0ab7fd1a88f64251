//! The types of the settings' fields, to and from canonical text.

mod choices;
mod events;
mod limits;
mod shutdown;

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::path::PathBuf;

pub use self::choices::{
    Access, CertificateUser, ChannelDefault, ClientCertificates, DisklessLoad, Durability, EndpointType,
    EvictionPolicy, LogFormat, LogLevel, PropagationErrors, SaveBehavior, Supervisor, SyncPolicy, SyslogFacility,
};
pub use self::events::{Change, Events};
pub use self::limits::{OutputLimit, OutputLimits, Share};
pub use self::shutdown::ShutdownFlags;
use crate::kind::is_made_of;

const MAX_BIND_ADDRESSES: usize = 16;

pub(crate) trait Field {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str>;
    fn text(&self) -> Vec<u8>;
}

fn utf8(value: &[u8]) -> Result<&str, &'static str> {
    std::str::from_utf8(value).map_err(|_| "argument must be UTF-8 text")
}

fn words(value: &[u8]) -> Result<Vec<&str>, &'static str> {
    Ok(utf8(value)?.split_ascii_whitespace().collect())
}

macro_rules! parsed_fields {
    ($($type:ty),*) => {$(
        impl Field for $type {
            fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
                *self = utf8(value)?.parse().map_err(|_| "argument is out of range")?;
                Ok(())
            }

            fn text(&self) -> Vec<u8> {
                self.to_string().into_bytes()
            }
        }
    )*};
}

parsed_fields!(u16, u32, u64, i64);

impl Field for String {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = String::from_utf8_lossy(value).into_owned();
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.clone().into_bytes()
    }
}

impl Field for bool {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = value == b"yes";
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        Vec::from(if *self { "yes" } else { "no" })
    }
}

impl Field for Vec<u8> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = value.to_vec();
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.clone()
    }
}

impl Field for PathBuf {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        if value.is_empty() {
            return Err("argument can't be empty");
        }
        *self = PathBuf::from(OsStr::from_bytes(value));
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_os_str().as_encoded_bytes().to_vec()
    }
}

impl Field for Option<PathBuf> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = if value.is_empty() { None } else { Some(PathBuf::from(OsStr::from_bytes(value))) };
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_ref().map(Field::text).unwrap_or_default()
    }
}

/// The addresses to listen on.
impl Field for Vec<String> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let addresses = words(value)?;
        if addresses.len() > MAX_BIND_ADDRESSES {
            return Err("Too many bind addresses specified.");
        }
        *self = addresses.into_iter().map(str::to_owned).collect();
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.join(" ").into_bytes()
    }
}

/// Percentiles.
impl Field for Vec<f64> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let numbers: Option<Self> = words(value)?.iter().map(|word| word.parse().ok()).collect();
        *self = numbers.ok_or("Invalid latency-tracking-info-percentiles parameters")?;
        let is_valid = self.iter().all(|percentile| (0.0..=100.0).contains(percentile));
        is_valid.then_some(()).ok_or("latency-tracking-info-percentiles parameters should sit between [0.0,100.0]")
    }

    fn text(&self) -> Vec<u8> {
        self.iter().map(f64::to_string).collect::<Vec<_>>().text()
    }
}

/// The primary to follow.
impl Field for Option<(String, u16)> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        *self = match words(value)?[..] {
            [] => None,
            [_, _] if value.eq_ignore_ascii_case(b"no one") => None,
            [host, port] if is_made_of(host, "-._:%") => {
                Some((host.to_owned(), port.parse::<u16>().map_err(|_| "Invalid primary port")?))
            }
            _ => return Err("argument must be a host and a port, or 'no one'"),
        };
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        self.as_ref().map(|(host, port)| format!("{host} {port}")).unwrap_or_default().into_bytes()
    }
}

/// Take a snapshot once `seconds` have passed and at least `changes` writes were made.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SaveRule {
    pub seconds: u64,
    pub changes: u64,
}

impl Field for Vec<SaveRule> {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let rules: Option<Self> = words(value)?.chunks(2).map(save_rule).collect();
        *self = rules.ok_or("Invalid save parameters")?;
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        let rules: Vec<String> = self.iter().map(|rule| format!("{} {}", rule.seconds, rule.changes)).collect();
        rules.text()
    }
}

fn save_rule(pair: &[&str]) -> Option<SaveRule> {
    let number = |index: usize| u64::try_from(pair.get(index)?.parse::<i64>().ok()?).ok();
    Some(SaveRule { seconds: number(0).filter(|seconds| *seconds > 0)?, changes: number(1)? })
}
