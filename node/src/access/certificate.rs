//! Logging a client in by its TLS certificate.

use std::sync::Arc;

use slotwise_config::CertificateUser;
use tracing::debug;

use crate::client::Session;
use crate::net::Stream;
use crate::node::Node;
use crate::tls;

/// Call before a client's first command. If the certificate names no user that is on, the client stays as it is.
#[cold]
pub fn log_in_by_certificate(node: &Node, field: CertificateUser, stream: &Stream, session: &mut Session) {
    let tls = stream.tls().filter(|_| field != CertificateUser::Off);
    let Some(certificate) = tls.and_then(tls::Session::peer_certificate) else { return };
    let names = tls::user_names(&certificate, field);
    // Held until the client shows as the user's, so that deleting the user cannot miss it.
    let users = node.access.users.read();
    match names.iter().filter_map(|name| users.get(name)).find(|user| user.rules().is_enabled()) {
        Some(user) => session.become_user(Arc::clone(user)),
        None => debug!("The certificate of client {} names no user that is on", session.handle.id),
    }
}
