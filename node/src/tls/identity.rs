//! What a certificate says about its holder.

use slotwise_config::CertificateUser;
use x509_parser::extensions::GeneralName;
use x509_parser::parse_x509_certificate;

#[derive(Clone)]
pub struct Summary {
    /// In hexadecimal, as OpenSSL prints it.
    pub serial: String,
    /// Unix time.
    pub expiry_seconds: i64,
}

impl Summary {
    pub(super) fn of(certificate: &[u8]) -> Option<Self> {
        let (_, certificate) = parse_x509_certificate(certificate).ok()?;
        let serial = certificate.serial.to_bytes_be().iter().map(|byte| format!("{byte:02X}")).collect();
        Some(Self { serial, expiry_seconds: certificate.validity().not_after.timestamp() })
    }
}

/// The users that a verified certificate may stand for, best first.
pub fn user_names(certificate: &[u8], field: CertificateUser) -> Vec<String> {
    let Ok((_, certificate)) = parse_x509_certificate(certificate) else { return Vec::new() };
    match field {
        CertificateUser::Off => Vec::new(),
        CertificateUser::CommonName => {
            let name = certificate.subject().iter_common_name().next();
            name.and_then(|name| name.as_str().ok()).map(str::to_owned).into_iter().collect()
        }
        CertificateUser::Uri => {
            let extension = certificate.subject_alternative_name().ok().flatten();
            let names = extension.iter().flat_map(|extension| &extension.value.general_names);
            names.filter_map(|name| if let GeneralName::URI(uri) = name { Some((*uri).into()) } else { None }).collect()
        }
    }
}
