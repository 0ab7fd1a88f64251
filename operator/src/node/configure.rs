//! Changing a running node's settings. The node is the judge of which exist, and of which need a restart.

use super::{Connection, Error};
use crate::settings::{DURABILITY, Settings, digest};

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
            let known: Vec<(String, String)> = self.call(redis::cmd("CONFIG").arg("GET").arg(name)).await?;
            if known.is_empty() {
                return Err(Error::SettingRefused(format!("there is no setting named {name}")));
            }
            live.push((name.clone(), value.clone()));
        }
        // A refusal changes nothing, and names one setting.
        while !live.is_empty() {
            match self.set(&live).await {
                Ok(()) => break,
                Err(error) => _ = live.remove(restart_only(&error, &live).ok_or(error)?),
            }
        }
        let mut settings = present.clone();
        settings.extend(live);
        // A rollout would leave a synchronous primary waiting for replicas that no longer confirm.
        if !wanted.contains_key(DURABILITY) && settings.remove(DURABILITY).is_some() {
            self.set(&[(DURABILITY.to_owned(), "async".to_owned())]).await?;
        }
        Ok(Configured { restart_for: (settings != *wanted).then(|| digest(wanted)), settings })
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

/// Which of the settings was refused only because the node is running.
fn restart_only(error: &Error, settings: &[(String, String)]) -> Option<usize> {
    let Error::SettingRefused(reason) = error else { return None };
    let fixed = reason.ends_with("immutable config") || reason.ends_with("protected config");
    settings.iter().position(|(name, _)| fixed && reason.contains(&format!("'{name}'")))
}
