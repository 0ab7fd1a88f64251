//! Showing a server our password and, before a sync, the cluster secret.

use ring::hmac::{self, HMAC_SHA256, Key};
use ring::rand::{self, SystemRandom};
use slotwise_resp::number::hexadecimal;

use super::{Connection, Reply};
use crate::Error;

impl Connection {
    pub(super) async fn log_in(&mut self) -> Result<(), Error> {
        let (user, password) = (self.endpoint.user.clone(), self.endpoint.password.clone());
        let reply = match (user.as_deref(), password.as_deref()) {
            (None, None) => self.ask(&["PING"]).await?,
            (None, Some(password)) => self.ask(&["AUTH", password]).await?,
            (Some(user), password) => self.ask(&["AUTH", user, password.unwrap_or_default()]).await?,
        };
        match reply {
            Reply::Error(reply) => Err(self.refused("the login", reply)),
            _ => Ok(()),
        }
    }

    /// Each side signs both nonces, the caller first. A server that has no secret refuses the challenge, and needs none.
    pub(super) async fn prove_membership(&mut self) -> Result<(), Error> {
        let secrets = self.endpoint.cluster_secret.as_deref().unwrap_or_default().split_ascii_whitespace();
        let keys: Vec<Key> = secrets.map(|secret| Key::new(HMAC_SHA256, secret.as_bytes())).collect();
        let Some(ours) = keys.first() else { return Ok(()) };
        let random = rand::generate::<[u8; 20]>(&SystemRandom::new());
        let random = random.map_err(|_| Error::Unavailable("the system gives no random numbers".into()))?;
        let caller = hexadecimal(&random.expose());
        let Reply::Text(callee) = self.ask(&["CLUSTER", "CHALLENGE", &caller]).await? else { return Ok(()) };
        let proof = |key: &Key, side: &str| {
            hexadecimal(hmac::sign(key, &[side.as_bytes(), caller.as_bytes(), &callee].concat()).as_ref())
        };
        let reason = match self.ask(&["CLUSTER", "PROVE", &proof(ours, "slotwise caller")]).await? {
            Reply::Error(reason) => reason,
            theirs if keys.iter().any(|key| proof(key, "slotwise callee") == theirs.text()) => return Ok(()),
            _ => "it has another".to_owned(),
        };
        Err(self.refused("the cluster secret", reason))
    }
}
