//! The options of one group.

use std::collections::BTreeMap;

use super::value::{self, Fault};
use crate::{Timing, Words};

#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Policy {
    pub quorum: usize,
    pub down_after_ms: u64,
    pub failover_timeout_ms: u64,
    pub parallel_syncs: usize,
    /// How long a restarted primary may be loading before it counts as down.
    pub reboot_down_after_ms: Option<u64>,
    /// How to log in to the servers.
    pub user: Vec<u8>,
    pub password: Vec<u8>,
    pub notification_script: Option<String>,
    pub reconfig_script: Option<String>,
    /// What the servers call a command, by its real name in lower case.
    pub renames: BTreeMap<String, Vec<u8>>,
}

impl Policy {
    pub(super) fn new(quorum: usize, timing: &Timing) -> Self {
        let (down_after_ms, failover_timeout_ms) = (timing.default_down_after_ms, timing.default_failover_timeout_ms);
        Self { quorum, down_after_ms, failover_timeout_ms, parallel_syncs: 1, ..Self::default() }
    }

    pub(crate) fn set(&mut self, option: &str, values: Words<'_>) -> Result<(), Fault> {
        let count = |text| value::count(text).ok_or(Fault::Expected("a positive number"));
        match (option, values) {
            ("quorum", [text]) => self.quorum = count(text)?,
            ("parallel-syncs", [text]) => self.parallel_syncs = count(text)?,
            ("down-after-milliseconds", [text]) => self.down_after_ms = value::duration_ms(text)?,
            ("failover-timeout", [text]) => self.failover_timeout_ms = value::duration_ms(text)?,
            ("master-reboot-down-after-period" | "primary-reboot-down-after-period", [text]) => {
                self.reboot_down_after_ms = (*text != b"0").then(|| value::duration_ms(text)).transpose()?;
            }
            ("auth-user", [text]) => self.user = text.to_vec(),
            ("auth-pass", [text]) => self.password = text.to_vec(),
            ("notification-script", [text]) => self.notification_script = path(text)?,
            ("client-reconfig-script", [text]) => self.reconfig_script = path(text)?,
            ("rename-command", [real, new]) if real.eq_ignore_ascii_case(new) => {
                self.renames.remove(&value::lowered(real));
            }
            ("rename-command", [real, new]) => drop(self.renames.insert(value::lowered(real), new.to_vec())),
            _ => return Err(Fault::Unknown),
        }
        Ok(())
    }

    /// Each script's kind, as errors name it, and its path.
    pub fn scripts(&self) -> impl Iterator<Item = (&'static str, &str)> {
        [("Notification", &self.notification_script), ("Client reconfiguration", &self.reconfig_script)]
            .into_iter()
            .filter_map(|(kind, path)| Some((kind, path.as_deref()?)))
    }

    pub(super) fn lines(&self) -> Vec<(&'static str, Vec<Vec<u8>>)> {
        let single = [
            ("down-after-milliseconds", value::printed(self.down_after_ms)),
            ("failover-timeout", value::printed(self.failover_timeout_ms)),
            ("parallel-syncs", value::printed(self.parallel_syncs)),
            ("master-reboot-down-after-period", self.reboot_down_after_ms.map(value::printed).unwrap_or_default()),
            ("auth-user", self.user.clone()),
            ("auth-pass", self.password.clone()),
            ("notification-script", self.notification_script.clone().unwrap_or_default().into()),
            ("client-reconfig-script", self.reconfig_script.clone().unwrap_or_default().into()),
        ];
        let single = single.into_iter().filter(|(_, value)| !value.is_empty()).map(|(name, value)| (name, vec![value]));
        let renames =
            self.renames.iter().map(|(real, new)| ("rename-command", vec![value::printed(real), new.clone()]));
        single.chain(renames).collect()
    }
}

fn path(text: &[u8]) -> Result<Option<String>, Fault> {
    let path = str::from_utf8(text).map_err(|_| Fault::Expected("a path in UTF-8"))?;
    Ok((!path.is_empty()).then(|| path.to_owned()))
}
