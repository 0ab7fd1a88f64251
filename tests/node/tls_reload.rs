//! Certificates that change while the node runs, and files that are no good.

use slotwise_tests::Program::Slotwise;
use slotwise_tests::{Authority, Certificates, Identity, Port, Server, eventually, eventually_equal};

use crate::tls::ask_as;

/// The serial of the certificate that the node has loaded, and the certificate that a new connection is shown.
fn served(node: &Server, certificates: &Certificates) -> (String, Vec<u8>) {
    let mut stream = certificates.open(node.port());
    stream.conn.complete_io(&mut stream.sock).unwrap();
    (node.connect().info("tls_server_cert_serial"), stream.conn.peer_certificates().unwrap()[0].to_vec())
}

fn numbered(authority: &Authority, serial: u64) -> Identity {
    authority.issue_with("server", |it| it.serial_number = Some(serial.into()))
}

#[test]
fn a_bad_file_keeps_the_old_certificates_and_a_good_one_replaces_them() {
    let certificates = Certificates::default();
    let node = Server::start_with_tls(Slotwise, &certificates, "");
    let (authority, before) = (&certificates.authority, served(&node, &certificates));
    let (good, trusted) = (numbered(authority, 0xAB), authority.pem());
    let expired = authority.issue_with("server", |it| it.not_after = rcgen::date_time_ymd(2001, 1, 1));
    let cut_short = Identity { certificate: good.certificate[..200].into(), ..good.clone() };
    for (identity, authorities, cause) in [
        (Identity { key: expired.key.clone(), ..good.clone() }, &trusted[..], "it is not the certificate's key"),
        (cut_short, &trusted, "it is damaged or cut short"),
        (expired, &trusted, "the certificate has expired"),
        (good.clone(), "", "it holds no PEM certificate"),
    ] {
        certificates.replace(&identity, authorities);
        assert!(node.ask("CONFIG SET tls-auth-clients no").contains(cause));
        eventually(cause, || node.log().contains(cause));
        assert_eq!(served(&node, &certificates), before);
    }
    assert_eq!(node.ask("CONFIG GET tls-auth-clients"), "[tls-auth-clients, yes]");

    // A file may also be overwritten in place.
    std::fs::write(certificates.path("ca.crt"), trusted).unwrap();
    eventually_equal("the new certificate", || node.connect().info("tls_server_cert_serial"), "AB");
    assert_ne!(served(&node, &certificates).1, before.1);
}

#[test]
fn config_set_reads_the_files_again_and_connected_clients_stay() {
    let (certificates, next) = (Certificates::default(), Authority::default());
    let node = Server::start_with_tls(Slotwise, &certificates, "--tls-auto-reload-interval 0");
    let (mut connected, newcomer) = (node.connect(), next.client(Some(&next.issue("client"))));
    certificates.replace(&numbered(&next, 7), &next.pem());
    assert_eq!([node.ask("PING"), ask_as(&node, &newcomer, "PING")], ["PONG", "(closed)"]);
    connected.ok(&format!("CONFIG SET tls-cert-file {}", certificates.path("tls.crt").display()));
    assert_eq!([node.ask("PING"), ask_as(&node, &newcomer, "PING")], ["(closed)", "PONG"]);
    assert_eq!(connected.info("tls_server_cert_serial"), "07");
}

#[test]
fn bad_tls_settings_stop_the_start_and_name_the_cause() {
    let (certificates, port) = (Certificates::default(), Port::reserve());
    let [certificate, key] = ["tls.crt", "tls.key"].map(|name| certificates.path(name).display().to_string());
    let good = certificates.settings();
    for (settings, cause) in [
        (String::new(), "TLS needs tls-cert-file and tls-key-file"),
        (format!("--tls-cert-file {certificate} --tls-key-file {key}"), "need a certificate in tls-ca-cert-file"),
        (format!("{good} --tls-key-file absent"), "tls-key-file \"absent\": No such file"),
        (format!("{good} --tls-key-file {certificate}"), "it holds no unencrypted PEM private key"),
        (format!("{good} --tls-cert-file ."), "it is not a regular file"),
        (format!("{good} --tls-client-key-file {key}"), "tls-client-cert-file and tls-client-key-file go together"),
        (format!("{good} --cluster-enabled yes --port 0 --tls-cluster yes"), "or a tls-port and tls-replication"),
    ] {
        let mut node = Server::prepare(Slotwise, &format!("--tls-port {} {settings}", port.number));
        node.spawn();
        assert!(!node.wait_for_exit().success());
        assert!(node.log().contains(cause), "{cause}");
    }
}
