//! Brings a keyring in line with the spec, and with the secrets that it names.

use k8s_openapi::jiff::Timestamp;
use kube::ResourceExt;

use super::{DEFAULT_USER, Identity, Keyring, password};
use crate::api::{ROTATE, RedisCluster, User};
use crate::platform::Vault;

#[derive(Default)]
pub struct Followed {
    pub client_password: Option<String>,
    /// What could not be taken on. The keyring keeps what it had for each.
    pub troubles: Vec<String>,
}

/// Fails if nodes could not start with the outcome, or would start unprotected.
pub(crate) async fn follow_spec(
    keyring: &mut Keyring,
    vault: &mut impl Vault,
    cluster: &RedisCluster,
    now: Timestamp,
) -> Result<Followed, String> {
    let (spec, overlap) = (&cluster.spec, cluster.spec.credential_overlap());
    let mut followed = Followed::default();
    let password = match spec.auth.enabled {
        true => vault.password().await.map(Some).map_err(|error| error.to_string()),
        false => Ok(None),
    };
    match password {
        Ok(password) => {
            keyring.set_password(DEFAULT_USER, password.as_deref(), now);
            followed.client_password = password;
        }
        Err(trouble) if keyring.accounts.contains_key(DEFAULT_USER) => followed.troubles.push(trouble),
        Err(trouble) => return Err(trouble),
    }
    for user in &spec.auth.users {
        match password_of(vault, user).await {
            Ok(password) => keyring.set_password(&user.name, Some(&password), now),
            Err(trouble) => followed.troubles.push(trouble),
        }
    }
    keyring.prune(&spec.auth.users, overlap, now);
    match follow_certificate(keyring, vault, cluster, now).await {
        Err(trouble) if keyring.tls.is_none() => return Err(trouble),
        outcome => followed.troubles.extend(outcome.err()),
    }
    if let Some(request) = cluster.annotations().get(ROTATE) {
        followed.troubles.extend(keyring.rotate(request, &vault.names(), overlap, now).err().map(|it| it.to_string()));
    }
    Ok(followed)
}

async fn password_of(vault: &mut impl Vault, user: &User) -> Result<String, String> {
    let files = vault.supplied(&user.secret_name).await.map_err(|error| error.to_string())?;
    let password = files.get(password::KEY).and_then(|content| password::parse(content));
    password.ok_or_else(|| format!("Secret {} needs the key `password`, with one line of text", user.secret_name))
}

async fn follow_certificate(
    keyring: &mut Keyring,
    vault: &mut impl Vault,
    cluster: &RedisCluster,
    now: Timestamp,
) -> Result<(), String> {
    let names = vault.names();
    let Some(tls) = &cluster.spec.tls else {
        keyring.tls = None;
        return Ok(());
    };
    let Some(secret) = &tls.secret_name else {
        return keyring.use_own_authority(&names, cluster.spec.credential_overlap(), now).map_err(|it| it.to_string());
    };
    let files = vault.supplied(secret).await.map_err(|error| error.to_string())?;
    let identity = Identity::supplied(&files, &names, now).map_err(|error| format!("Secret {secret}: {error}"))?;
    keyring.use_supplied(identity, &names, now);
    Ok(())
}
