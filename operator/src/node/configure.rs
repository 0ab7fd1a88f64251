//! Changing a running node's settings. The node is the judge of which exist, and of which need a restart.

use super::{Connection, Error};
use crate::settings::{Settings, digest};

/// What a node runs with after a change.
pub struct Configured {
    pub settings: Settings,
    /// The digest of the wanted settings, if only a restart gives it the rest of them.
    pub restart_for: Option<String>,
}

impl Connection {
    /// Applies all the changes that need no restart, or none of them. A removed setting needs one, to get its default.
    pub async fn configure(&mut self, present: &Settings, wanted: &Settings) -> Result<Configured, Error> {
        let mut live = Vec::new();
        for (name, value) in wanted.iter().filter(|&(name, value)| present.get(name) != Some(value)) {
            if self.can_set(name).await? {
                live.push((name.clone(), value.clone()));
            }
        }
        if !live.is_empty() {
            self.set(&live).await?;
        }
        let mut settings = present.clone();
        settings.extend(live);
        Ok(Configured { restart_for: (settings != *wanted).then(|| digest(wanted)), settings })
    }

    /// Finds out by setting it to the value that it has.
    async fn can_set(&mut self, name: &str) -> Result<bool, Error> {
        let unchanged: Vec<(String, String)> = self.call(redis::cmd("CONFIG").arg("GET").arg(name)).await?;
        if unchanged.is_empty() {
            return Err(Error::SettingRefused(format!("there is no setting named {name}")));
        }
        match self.set(&unchanged).await {
            Err(Error::SettingRefused(reason)) if reason.contains("immutable") || reason.contains("protected") => {
                Ok(false)
            }
            outcome => outcome.map(|()| true),
        }
    }

    async fn set(&mut self, settings: &[(String, String)]) -> Result<(), Error> {
        match self.call(redis::cmd("CONFIG").arg("SET").arg(settings)).await {
            Err(Error::Command(error)) if error.code() == Some("ERR") => {
                Err(Error::SettingRefused(error.detail().unwrap_or_default().to_owned()))
            }
            outcome => outcome,
        }
    }
}
