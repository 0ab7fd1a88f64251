//! A cluster's Secrets.

use k8s_openapi::api::core::v1::Secret;
use kube::ResourceExt;
use kube::api::PostParams;

use super::Error;
use super::platform::Kubernetes;
use crate::credentials::{CA, Files, Keyring, Names, password};
use crate::platform::Vault;

/// Lies beside the nodes' files, but is not mounted.
const KEYRING: &str = "keyring.json";

impl Kubernetes<'_> {
    async fn read_secret(&mut self, name: &str) -> Result<Option<Secret>, Error> {
        let Some(secret) = self.api::<Secret>().get_opt(name).await? else { return Ok(None) };
        if secret.owner_references().iter().any(|owner| self.blueprint.is_predecessor(owner)) {
            return Err(Error::SecretOutgoing(name.to_owned()));
        }
        if !self.blueprint.owns(secret.labels()) {
            self.secret_versions.insert(name.to_owned(), secret.resource_version());
        }
        Ok(Some(secret))
    }

    /// Fails if the Secret has changed since it was found.
    async fn write_secret(&self, name: &str, found: Option<Secret>, files: Files) -> Result<Secret, Error> {
        let (wanted, options) = (self.blueprint.secret(name, files), PostParams::default());
        let Some(mut found) = found else { return Ok(self.api().create(&options, &wanted).await?) };
        if !self.blueprint.owns(found.labels()) {
            return Err(Error::NameTaken { kind: "Secret".to_owned(), name: name.to_owned() });
        }
        if found.data == wanted.data && found.owner_references() == wanted.owner_references() {
            return Ok(found);
        }
        (found.data, found.metadata.owner_references) = (wanted.data, wanted.metadata.owner_references);
        Ok(self.api().replace(name, &options, &found).await?)
    }
}

fn content<'a>(secret: &'a Secret, key: &str) -> Option<&'a [u8]> {
    Some(&secret.data.as_ref()?.get(key)?.0)
}

pub fn keyring_in(secret: &Secret) -> Option<Keyring> {
    serde_json::from_slice(content(secret, KEYRING)?).ok()
}

impl Vault for Kubernetes<'_> {
    fn names(&self) -> Names {
        self.blueprint.certificate_names()
    }

    async fn password(&mut self) -> Result<String, Error> {
        let name = self.blueprint.password_secret_name();
        let secret = match self.read_secret(&name).await? {
            Some(secret) => secret,
            None if self.blueprint.spec.auth.secret_name.is_some() => return Err(Error::SecretMissing(name)),
            None => {
                let files = Files::from([(password::KEY.to_owned(), password::generate()?.into_bytes())]);
                self.write_secret(&name, None, files).await?
            }
        };
        content(&secret, password::KEY).and_then(password::parse).ok_or(Error::PasswordMissing(name))
    }

    async fn supplied(&mut self, name: &str) -> Result<Files, Error> {
        let secret = self.read_secret(name).await?.ok_or_else(|| Error::SecretMissing(name.to_owned()))?;
        Ok(secret.data.into_iter().flatten().map(|(key, value)| (key, value.0)).collect())
    }

    async fn keyring(&mut self) -> Result<Option<Keyring>, Error> {
        let name = self.blueprint.internal_secret_name();
        self.internal = self.read_secret(&name).await?;
        let Some(secret) = &self.internal else { return Ok(None) };
        if !self.blueprint.owns(secret.labels()) {
            return Err(Error::NameTaken { kind: "Secret".to_owned(), name });
        }
        keyring_in(secret).map(Some).ok_or(Error::KeyringDamaged(name))
    }

    async fn store(&mut self, keyring: &Keyring) -> Result<(), Error> {
        let mut files = keyring.files();
        files.insert(KEYRING.to_owned(), serde_json::json!(keyring).to_string().into_bytes());
        let name = self.blueprint.internal_secret_name();
        self.internal = Some(self.write_secret(&name, self.internal.clone(), files).await?);
        Ok(())
    }
}

impl Kubernetes<'_> {
    /// Gives clients the authorities to trust, in a Secret that holds nothing else.
    pub(super) async fn publish_authorities(&mut self) -> Result<(), Error> {
        let authorities = self.internal.as_ref().and_then(|secret| content(secret, CA)).map(<[u8]>::to_vec);
        let Some(authorities) = authorities else { return Ok(()) };
        let name = self.blueprint.authority_secret_name();
        let found = self.read_secret(&name).await?;
        self.write_secret(&name, found, Files::from([(CA.to_owned(), authorities)])).await.map(drop)
    }
}
