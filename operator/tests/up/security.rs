use std::fs;
use std::net::TcpStream;
use std::path::Path;
use std::sync::Arc;

use rcgen::{BasicConstraints, CertificateParams, CertifiedIssuer, DnType, IsCa, KeyPair};
use redis::Commands;
use rustix::process::{Signal, kill_process};
use rustls::pki_types::CertificateDer;
use rustls::{ClientConfig, ClientConnection, RootCertStore};
use slotwise_operator::api::{NodeStatus, Phase, ROTATE};

use crate::harness::{Up, put};
use crate::writer::Writer;

fn wait_until_accepted(up: &Up, login: &str, accepted: bool) {
    for node in &up.ready().nodes {
        up.until(login, || (up.connect_as(login, node).is_ok() == accepted).then_some(()));
    }
}

/// Kills a replica, so that it and its peers must make new links with the credentials that they have now.
fn assert_links_can_be_made(up: &Up) {
    let replica = up.ready().nodes.into_iter().find(|node| node.slots.is_none()).unwrap();
    let pid = up.pid(&replica);
    kill_process(pid, Signal::KILL).unwrap();
    up.until("it to be in sync again", || {
        let info: String = redis::cmd("INFO").query(&mut up.connect_as(&up.login(), &replica).ok()?).ok()?;
        (info.contains("master_link_status:up") && !info.contains(&format!("process_id:{pid}\r"))).then_some(())
    });
    up.ready();
}

#[test]
fn a_password_change_and_a_rollout_under_tls_fail_no_request() {
    let mut up = Up::start("{shards: 2, tls: {}}");
    let (old, writer) = (up.login(), Writer::start(&up));
    put(&up.path("password"), "second");
    wait_until_accepted(&up, "default:second", true);
    up.edit("{shards: 2, tls: {}, resources: {limits: {memory: 1Gi}}}");
    assert_eq!(up.setting("maxmemory"), ["805306368"; 4]);
    wait_until_accepted(&up, &old, true);
    writer.assert_unharmed(&up);

    up.edit("{shards: 2, tls: {}, resources: {limits: {memory: 1Gi}}, credentialOverlapSeconds: 0}");
    wait_until_accepted(&up, &old, false);
    let clients: String = up.ask(up.ready().nodes.iter().find(|node| node.slots.is_some()).unwrap(), "CLIENT LIST");
    assert!(clients.contains("user=slotwise-replication"), "{clients}");
}

#[test]
fn the_internal_credentials_and_the_authority_rotate_or_are_replaced_without_a_restart() {
    let spec = "{shards: 1, tls: {}, credentialOverlapSeconds: 0}";
    let mut up = Up::start(spec);
    let (pids, writer) = (up.pids(), Writer::start(&up));
    let secrets = |up: &Up| {
        let authorities = fs::read_to_string(up.path("credentials/ca.crt")).unwrap();
        [up.setting("masterauth").remove(0), up.setting("cluster-secret").remove(0), authorities]
    };
    let first = secrets(&up);
    up.annotate(ROTATE, "1", spec);
    up.ready();
    assert!(secrets(&up).iter().zip(&first).all(|(new, old)| !new.contains(old)));
    assert!(first.iter().all(|secret| !up.output().contains(secret)));

    let second = secrets(&up);
    fs::remove_file(up.path("credentials/keyring.json")).unwrap();
    up.until("new credentials", || {
        (!fs::read_to_string(up.path("credentials/secrets.conf")).ok()?.contains(&second[0])).then_some(())
    });
    up.edit("{shards: 1, tls: {}}");
    assert_eq!(up.pids(), pids);
    assert_ne!(secrets(&up)[0], second[0]);
    writer.assert_unharmed(&up);
    assert_links_can_be_made(&up);
}

#[test]
fn users_come_from_secrets_and_a_bad_rule_harms_nothing() {
    let spec =
        |rules: &str| format!("{{shards: 1, auth: {{users: [{{name: shop, secretName: shop, rules: '{rules}'}}]}}}}");
    let mut up =
        Up::start_with(&spec("~cart:* +set"), None, |folder| put(&folder.join("secrets/shop/password"), "pass"));
    let primary = up.ready().nodes.remove(0);
    let mut shop = up.connect_as("shop:pass", &primary).unwrap();
    assert_eq!(shop.set("cart:1", 1), Ok(()));
    assert_eq!(shop.set::<_, _, ()>("price:1", 1).unwrap_err().code(), Some("NOPERM"));

    up.edit(&spec("~* +sett"));
    assert!(up.status_when(|status| status.phase == Phase::Blocked).message.contains("user shop are refused"));
    assert!(!fs::read_to_string(up.path("credentials/users.acl")).unwrap().contains("+sett"));
    assert_eq!(shop.set("cart:2", 1), Ok(()));
    up.edit(&spec("~* +set"));
    up.ready();
    assert_eq!(shop.set("price:1", 1), Ok(()));
    assert_links_can_be_made(&up);
    wait_until_accepted(&up, "shop:pass", true);

    up.edit("{shards: 1}");
    wait_until_accepted(&up, "shop:pass", false);
}

type Authority = CertifiedIssuer<'static, KeyPair>;

fn authority(name: &str) -> Authority {
    let mut request = CertificateParams::default();
    request.distinguished_name.push(DnType::CommonName, name);
    request.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
    CertifiedIssuer::self_signed(request, KeyPair::generate().unwrap()).unwrap()
}

fn supply(folder: &Path, authority: &Authority, name: &str) -> CertificateDer<'static> {
    let key = KeyPair::generate().unwrap();
    let certificate = CertificateParams::new([name.to_owned()]).unwrap().signed_by(&key, authority).unwrap();
    for (file, text) in [("ca.crt", authority.pem()), ("tls.key", key.serialize_pem()), ("tls.crt", certificate.pem())]
    {
        put(&folder.join("secrets/mine").join(file), &text);
    }
    certificate.der().clone()
}

#[allow(deprecated, reason = "it is the provider that the nodes have")]
fn presented(node: &NodeStatus, authority: &Authority) -> Option<CertificateDer<'static>> {
    let mut roots = RootCertStore::empty();
    roots.add(authority.der().clone()).unwrap();
    let config = ClientConfig::builder_with_provider(Arc::new(rustls::crypto::ring::default_provider()))
        .with_safe_default_protocol_versions()
        .unwrap()
        .with_root_certificates(roots)
        .with_no_client_auth();
    let mut session = ClientConnection::new(Arc::new(config), "127.0.0.1".try_into().unwrap()).unwrap();
    session.complete_io(&mut TcpStream::connect(node.address.as_ref()?).ok()?).ok()?;
    session.peer_certificates()?.first().cloned()
}

#[test]
fn a_new_certificate_and_then_a_new_authority_need_no_restart() {
    let (first, second) = (authority("first"), authority("second"));
    let up = Up::start_with("{shards: 1, tls: {secretName: mine}}", None, |folder| {
        drop(supply(folder, &first, "127.0.0.1"))
    });
    let (nodes, pids, writer) = (up.ready().nodes, up.pids(), Writer::start(&up));

    supply(&up.path(""), &first, "elsewhere.example");
    up.status_when(|status| status.message.contains("tls.crt must be valid for 127.0.0.1"));
    for authority in [&first, &second] {
        let wanted = Some(supply(&up.path(""), authority, "127.0.0.1"));
        up.until("the certificate", || nodes.iter().all(|node| presented(node, authority) == wanted).then_some(()));
    }
    let trusted = || fs::read_to_string(up.path("credentials/ca.crt")).unwrap();
    up.until("the old authority to go", || (trusted() == second.pem()).then_some(()));
    assert_eq!(up.pids(), pids);
    writer.assert_unharmed(&up);
    assert_links_can_be_made(&up);
}
