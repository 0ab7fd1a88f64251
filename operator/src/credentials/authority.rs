//! Which certificate the nodes get: the user's, or one from an authority that the operator runs and renews.

use std::time::{Duration, SystemTime};

use k8s_openapi::jiff::{SignedDuration, Timestamp};
use rcgen::{
    BasicConstraints, CertificateParams, DnType, ExtendedKeyUsagePurpose, IsCa, Issuer, KeyPair, KeyUsagePurpose,
};

use super::identity::expiry;
use super::{Error, Identity, Keyring, Names, Rolling, password};

const YEAR: SignedDuration = SignedDuration::from_hours(365 * 24);
/// Clusters outlive a stopped operator, so this is long, and half of it is always left.
const CERTIFICATE_LIFE: SignedDuration = YEAR;
const CERTIFICATE_RENEWAL: SignedDuration = SignedDuration::from_hours(180 * 24);
const AUTHORITY_LIFE: SignedDuration = SignedDuration::from_hours(10 * 365 * 24);
/// A successor is published this long before an authority ends, and takes over a year later.
const AUTHORITY_RENEWAL: SignedDuration = SignedDuration::from_hours(3 * 365 * 24);
/// For clocks that are behind ours.
const BACKDATING: Duration = Duration::from_secs(3600);

impl Keyring {
    pub(super) fn use_own_authority(
        &mut self,
        names: &Names,
        overlap: SignedDuration,
        now: Timestamp,
    ) -> Result<(), Error> {
        if let Some(tls) = &mut self.tls {
            renew(tls.current_mut(), names, now)?;
            tls.next_mut().map(|next| renew(next, names, now)).transpose()?;
        }
        let Some(tls) = self.tls.as_mut().filter(|tls| tls.current().verify(names, now).is_ok()) else {
            self.tls = Some(Rolling::new(found(names, now)?));
            return Ok(());
        };
        if tls.next_mut().is_some_and(|next| !next.is_self_issued()) {
            tls.withdraw_successor();
        }
        if tls.is_settled() && !tls.current().is_self_issued() {
            tls.introduce(found(names, now)?, now + overlap);
        } else if tls.is_settled() && expiry(&tls.current().authorities) < Some(now + AUTHORITY_RENEWAL) {
            tls.introduce(found(names, now)?, now + YEAR);
        }
        Ok(())
    }

    /// A certificate from a new authority waits until every node trusts that, unless they cannot talk as it is.
    pub(super) fn use_supplied(&mut self, wanted: Identity, names: &Names, now: Timestamp) {
        let Some(tls) = self.tls.as_mut().filter(|tls| tls.current().verify(names, now).is_ok()) else {
            self.tls = Some(Rolling::new(wanted));
            return;
        };
        if tls.current().authorities == wanted.authorities {
            *tls.current_mut() = wanted;
            tls.withdraw_successor();
        } else if tls.next_mut().is_none_or(|next| *next != wanted) {
            tls.introduce(wanted, now);
        }
    }
}

/// A new authority, with its first certificate.
pub(super) fn found(names: &Names, now: Timestamp) -> Result<Identity, Error> {
    // Two authorities of one name would confuse clients that trust both.
    let mut request = request(&format!("Slotwise authority {:.12}", password::generate()?), now, AUTHORITY_LIFE);
    request.is_ca = IsCa::Ca(BasicConstraints::Constrained(0));
    request.key_usages = vec![KeyUsagePurpose::KeyCertSign, KeyUsagePurpose::CrlSign];
    let key = KeyPair::generate()?;
    issue(request.self_signed(&key)?.pem(), key.serialize_pem(), names, now)
}

fn renew(identity: &mut Identity, names: &Names, now: Timestamp) -> Result<(), Error> {
    if let Some(key) = identity.authority_key.clone().filter(|_| identity.expires() < Some(now + CERTIFICATE_RENEWAL)) {
        *identity = issue(identity.authorities.clone(), key, names, now)?;
    }
    Ok(())
}

fn issue(authorities: String, authority_key: String, names: &Names, now: Timestamp) -> Result<Identity, Error> {
    let mut request = request(&names.cluster, now, CERTIFICATE_LIFE);
    request.subject_alt_names = CertificateParams::new(names.all.clone())?.subject_alt_names;
    request.key_usages = vec![KeyUsagePurpose::DigitalSignature];
    request.extended_key_usages = vec![ExtendedKeyUsagePurpose::ServerAuth, ExtendedKeyUsagePurpose::ClientAuth];
    request.use_authority_key_identifier_extension = true;
    let issuer = Issuer::from_ca_cert_pem(&authorities, KeyPair::from_pem(&authority_key)?)?;
    let key = KeyPair::generate()?;
    let certificate = request.signed_by(&key, &issuer)?.pem();
    Ok(Identity { authorities, certificate, key: key.serialize_pem(), authority_key: Some(authority_key) })
}

fn request(subject: &str, now: Timestamp, life: SignedDuration) -> CertificateParams {
    let now = SystemTime::UNIX_EPOCH + Duration::from_secs(now.as_second().unsigned_abs());
    let mut request = CertificateParams::default();
    request.distinguished_name.push(DnType::CommonName, subject);
    (request.not_before, request.not_after) = ((now - BACKDATING).into(), (now + life.unsigned_abs()).into());
    request
}
