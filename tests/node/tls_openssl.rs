//! Certificates as `openssl` makes them when it is told little, and as editors save them.

use std::process::Command;

use slotwise_tests::{Port, Program, Server, await_link, eventually};
use tempfile::TempDir;

struct Folder(TempDir);

impl Folder {
    /// With an authority in `ca.crt`, and a request in `node.csr`.
    fn new() -> Self {
        let folder = Self(TempDir::new().unwrap());
        folder.run("openssl req -x509 -newkey rsa:2048 -nodes -subj /CN=ca -keyout ca.key -out ca.crt");
        folder.run("openssl req -newkey rsa:2048 -nodes -subj /CN=node -keyout node.key -out node.csr");
        folder
    }

    fn run(&self, script: &str) {
        let output = Command::new("sh").args(["-ec", script]).current_dir(self.0.path()).output().unwrap();
        assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
    }

    fn settings(&self) -> String {
        let folder = self.0.path().display();
        format!("--tls-cert-file {folder}/node.crt --tls-key-file {folder}/node.key --tls-ca-cert-file {folder}/ca.crt")
    }
}

/// Has a plain port for the test, and a TLS port for its replicas.
fn primary(settings: &str) -> (Server, Port) {
    let port = Port::reserve();
    (Server::node(&format!("--tls-port {} {settings}", port.number)), port)
}

fn follower(port: u16, settings: &str) -> Server {
    Server::node(&format!("--tls-replication yes --replicaof 127.0.0.1 {port} {settings}"))
}

const VERSION_1: &str = "openssl x509 -req -in node.csr -CA ca.crt -CAkey ca.key -CAcreateserial -out node.crt";
const SELF_SIGNED: &str = "openssl req -x509 -key node.key -subj /CN=node -out node.crt; cp node.crt ca.crt";

#[test]
fn they_serve_and_replicate() {
    let marked = r"for file in node.crt node.key ca.crt; do
        { printf '\357\273\277'; sed 's/$/\r/' $file; } >saved; mv saved $file
    done";
    for script in [
        VERSION_1.to_owned(),
        SELF_SIGNED.to_owned(),
        "openssl req -x509 -in node.csr -CA ca.crt -CAkey ca.key -out node.crt".to_owned(),
        format!("{VERSION_1}; openssl x509 -in ca.crt -addtrust serverAuth -trustout -out new; mv new ca.crt"),
        format!("{VERSION_1}; {marked}"),
    ] {
        let folder = Folder::new();
        folder.run(&script);
        for version in ["TLSv1.2", "TLSv1.3"] {
            let settings = format!("{} --tls-protocols {version}", folder.settings());
            let (_primary, port) = primary(&settings);
            await_link(&follower(port.number, &settings));
        }
    }
}

#[test]
fn they_are_refused_from_a_stranger() {
    let ours = Folder::new();
    ours.run(VERSION_1);
    // The stranger's authority has the same name as ours, and the stranger trusts us.
    for script in [VERSION_1, SELF_SIGNED] {
        let stranger = Folder::new();
        stranger.run(&format!("{script}; cat {}/ca.crt >>ca.crt", ours.0.path().display()));
        for (called, caller) in [(&ours, &stranger), (&stranger, &ours)] {
            let (primary, port) = primary(&called.settings());
            let replica = follower(port.number, &caller.settings());
            eventually("the link is refused", || replica.log().contains("Unknown"));
            assert_eq!(primary.connect().info("sync_full"), "0");
        }
    }
}

#[test]
fn a_key_that_is_encrypted_or_anothers_is_named() {
    for (script, complaint) in [
        ("openssl pkey -in node.key -aes128 -passout pass:word -out new; mv new node.key", "openssl pkey -in"),
        ("cp ca.key node.key", "it is not the certificate's key"),
    ] {
        let folder = Folder::new();
        folder.run(&format!("{VERSION_1}; {script}"));
        let mut node = Server::prepare(Program::Slotwise, &format!("--tls-replication yes {}", folder.settings()));
        node.spawn();
        assert!(!node.wait_for_exit().success() && node.log().contains(complaint), "{}", node.log());
    }
}
