//! Reading and renewing the credentials that a running node has.

use std::collections::HashMap;

use redis::Value;

use super::{Connection, Error};
use crate::credentials::{self, Keyring, REVISION_USER};

const TRIAL_USER: &str = "slotwise-trial";

impl Connection {
    pub(super) async fn credentials(&mut self) -> Result<String, Error> {
        let user: Option<HashMap<String, Value>> =
            self.call(redis::cmd("ACL").arg("GETUSER").arg(REVISION_USER)).await?;
        let revision: Option<Vec<String>> =
            user.and_then(|user| redis::from_redis_value_ref(user.get("passwords")?).ok());
        let mut values: HashMap<String, String> =
            self.call(redis::cmd("CONFIG").arg("GET").arg(&Keyring::SETTINGS)).await?;
        let settings = Keyring::SETTINGS.map(|name| (name, values.remove(name).unwrap_or_default()));
        Ok(credentials::fingerprint(&revision.unwrap_or_default().concat(), &settings))
    }

    /// Loads whichever revision of the files has reached the node.
    pub async fn reload_credentials(&mut self, keyring: &Keyring) -> Result<(), Error> {
        self.call::<()>(redis::cmd("ACL").arg("LOAD")).await?;
        let mut command = redis::cmd("CONFIG");
        command.arg("SET").arg(keyring.settings());
        if keyring.identity().is_some() {
            // Setting this makes the node read its certificates now, and not at its next look.
            command.arg("tls-auto-reload-interval").arg(1);
        }
        self.call(&command).await
    }

    /// Tries rules on a user that cannot log in. Returns the node's objection, if it has one.
    pub async fn object_to(&mut self, rules: &str) -> Result<Option<String>, Error> {
        let words: Vec<&str> = rules.split_whitespace().collect();
        match self.call::<()>(redis::cmd("ACL").arg("SETUSER").arg(TRIAL_USER).arg("reset").arg(words)).await {
            Err(Error::Command(error)) if error.code() == Some("ERR") => Ok(error.detail().map(str::to_owned)),
            Err(error) => Err(error),
            Ok(()) => self.call::<()>(redis::cmd("ACL").arg("DELUSER").arg(TRIAL_USER)).await.map(|()| None),
        }
    }
}
