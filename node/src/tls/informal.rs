//! Certificates that `openssl` makes when it is not told otherwise, which OpenSSL accepts and webpki does not.
//!
//! `openssl x509 -req` gives one of version 1, and `openssl req -x509` one that is marked as an authority. Either is
//! accepted if it is itself one of our authorities, or one of them has signed it directly. No chain is built, so
//! such a certificate never vouches for another here.

use rustls::client::danger::HandshakeSignatureValid;
use rustls::crypto::WebPkiSupportedAlgorithms;
use rustls::pki_types::{CertificateDer, SignatureVerificationAlgorithm, UnixTime};
use rustls::{CertificateError, DigitallySignedStruct, Error};
use x509_parser::certificate::X509Certificate;
use x509_parser::extensions::{ParsedExtension, X509Extension};
use x509_parser::x509::X509Version;

/// Which end of a connection shows the certificate.
#[derive(Clone, Copy)]
pub(super) enum Side {
    Server,
    Client,
}

pub(super) struct Informal<'a>(X509Certificate<'a>);

impl<'a> Informal<'a> {
    /// `None` for any certificate that is webpki's to judge.
    pub fn parse(bytes: &'a [u8]) -> Option<Self> {
        let ([], certificate) = x509_parser::parse_x509_certificate(bytes).ok()? else { return None };
        (certificate.version() == X509Version::V1 || certificate.is_ca()).then_some(Self(certificate))
    }

    /// As a `SubjectPublicKeyInfo`.
    pub fn public_key(&self) -> &[u8] {
        self.0.public_key().raw
    }

    pub fn verify(
        &self,
        side: Side,
        authorities: &[CertificateDer<'_>],
        now: UnixTime,
        algorithms: &WebPkiSupportedAlgorithms,
    ) -> Result<(), CertificateError> {
        let (validity, now) = (self.0.validity(), now.as_secs() as i64);
        if now < validity.not_before.timestamp() {
            return Err(CertificateError::NotValidYet);
        }
        if now > validity.not_after.timestamp() {
            return Err(CertificateError::Expired);
        }
        self.0.extensions().iter().try_for_each(|extension| check_extension(extension, side))?;
        let mut authorities = authorities.iter().filter_map(|it| Some(x509_parser::parse_x509_certificate(it).ok()?.1));
        let is_trusted = authorities.any(|authority| {
            authority.tbs_certificate.as_ref() == self.0.tbs_certificate.as_ref()
                || self.is_signed_by(&authority, algorithms)
        });
        if is_trusted { Ok(()) } else { Err(CertificateError::UnknownIssuer) }
    }

    fn is_signed_by(&self, authority: &X509Certificate<'_>, algorithms: &WebPkiSupportedAlgorithms) -> bool {
        // Limits on names are not checked here, so an authority that has any vouches for nothing.
        authority.subject().as_raw() == self.0.issuer().as_raw()
            && matches!(authority.name_constraints(), Ok(None))
            && has_signed(authority, self.0.tbs_certificate.as_ref(), &self.0.signature_value.data, algorithms.all)
    }

    /// Checks that the peer holds the certificate's key.
    pub fn verify_handshake(
        &self,
        message: &[u8],
        signed: &DigitallySignedStruct,
        algorithms: &WebPkiSupportedAlgorithms,
    ) -> Result<HandshakeSignatureValid, Error> {
        let mut of_scheme = algorithms.mapping.iter().filter(|(scheme, _)| *scheme == signed.scheme);
        if of_scheme.any(|(_, candidates)| has_signed(&self.0, message, signed.signature(), candidates)) {
            Ok(HandshakeSignatureValid::assertion())
        } else {
            Err(CertificateError::BadSignature.into())
        }
    }
}

fn check_extension(extension: &X509Extension<'_>, side: Side) -> Result<(), CertificateError> {
    match (extension.parsed_extension(), side) {
        (ParsedExtension::ExtendedKeyUsage(usage), Side::Server) if usage.server_auth => Ok(()),
        (ParsedExtension::ExtendedKeyUsage(usage), Side::Client) if usage.client_auth => Ok(()),
        (ParsedExtension::ExtendedKeyUsage(_), _) => Err(CertificateError::InvalidPurpose),
        (ParsedExtension::ParseError { .. }, _) => Err(CertificateError::BadEncoding),
        (
            ParsedExtension::BasicConstraints(_)
            | ParsedExtension::KeyUsage(_)
            | ParsedExtension::SubjectAlternativeName(_),
            _,
        ) => Ok(()),
        _ if extension.critical => Err(CertificateError::UnhandledCriticalExtension),
        _ => Ok(()),
    }
}

/// An algorithm for another kind of key fails to read this one.
fn has_signed(
    signer: &X509Certificate<'_>,
    message: &[u8],
    signature: &[u8],
    candidates: &[&dyn SignatureVerificationAlgorithm],
) -> bool {
    let key = &signer.public_key().subject_public_key.data;
    candidates.iter().any(|algorithm| algorithm.verify_signature(key, message, signature).is_ok())
}
