//! An S3 server of a test's own, over HTTPS, behind a relay that can hold the traffic at any byte.

use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpListener, TcpStream};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, Condvar, Mutex};
use std::{env, fs, thread};

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::{Cluster, run, until};

/// The testbed's own address, which its pods can reach.
const ADDRESS: &str = "198.18.0.1";
const BUCKET: &str = "backups";
pub const SECRET_KEY: &str = "the-secret-key";

pub struct S3 {
    server: Child,
    folder: TempDir,
    port: u16,
    gate: Arc<Gate>,
    /// Unless the operator's image trusts it.
    authority: Option<String>,
}

impl S3 {
    /// With a certificate from the authority in the operator's image.
    pub fn public() -> Self {
        let roots = env::var("SLOTWISE_TEST_ROOTS").unwrap();
        Self::start(TempDir::new().unwrap(), &format!("-CA {roots}/ca-certificates.crt -CAkey {roots}/ca.key"), None)
    }

    /// With a certificate from an authority of its own.
    pub fn private() -> Self {
        let folder = TempDir::new().unwrap();
        let authority = folder.path().join("ca").display().to_string();
        issue(&authority, "-subj /CN=private");
        let pem = fs::read_to_string(format!("{authority}.crt")).unwrap();
        Self::start(folder, &format!("-CA {authority}.crt -CAkey {authority}.key"), Some(pem))
    }

    fn start(folder: TempDir, issuer: &str, authority: Option<String>) -> Self {
        let name = folder.path().join("server").display().to_string();
        let extensions = format!("-addext basicConstraints=CA:FALSE -addext subjectAltName=IP:{ADDRESS}");
        issue(&name, &format!("-subj /CN=s3 {issuer} {extensions}"));
        fs::create_dir_all(folder.path().join("data").join(BUCKET)).unwrap();
        let inner = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let options = format!("--port {inner} --access test --secret {SECRET_KEY} --cert {name}.crt --key {name}.key");
        let mut command = Command::new(env::var("SLOTWISE_TEST_S3").unwrap());
        // Unnamed temporary files take /proc/self, and the testbed's /proc lists only its own processes.
        command.args(options.split(' ')).args(["--quiet", "posix", "--disableotmp"]).arg(folder.path().join("data"));
        let server = command.stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap();
        let (listener, gate) = (TcpListener::bind((ADDRESS, 0)).unwrap(), Arc::new(Gate::default()));
        let s3 = Self { server, folder, port: listener.local_addr().unwrap().port(), gate: gate.clone(), authority };
        until("the S3 server", || TcpStream::connect(inner).ok());
        thread::spawn(move || relay(&listener, inner, &gate));
        s3
    }

    /// What a Secret needs to use it.
    pub fn credentials(&self) -> Value {
        let mut data = json!({"AWS_ACCESS_KEY_ID": "test", "AWS_SECRET_ACCESS_KEY": SECRET_KEY});
        if let Some(pem) = &self.authority {
            data["ca.crt"] = json!(pem);
        }
        data
    }

    /// Makes that Secret in the cluster's namespace, and returns a resource's `s3`.
    pub fn offer_to(&self, cluster: &Cluster) -> Value {
        put_secret(cluster, "s3", self.credentials());
        let endpoint = format!("https://{ADDRESS}:{}", self.port);
        json!({"endpoint": endpoint, "bucket": BUCKET, "prefix": "team/", "secretName": "s3"})
    }

    /// Where the files of a backup with this status are.
    pub fn files(&self, status: &Value) -> PathBuf {
        self.folder.path().join("data").join(BUCKET).join(Path::new(status["s3"]["prefix"].as_str().unwrap()))
    }

    /// Lets this many more bytes through, or with `None` any number.
    pub fn allow(&self, bytes: Option<usize>) {
        *self.gate.allowance.lock().unwrap() = bytes;
        self.gate.changed.notify_all();
    }

    pub fn wait_until_holding(&self) {
        until("a transfer to reach the gate", || (*self.gate.allowance.lock().unwrap() == Some(0)).then_some(()));
    }

    /// Breaks the connections that are open, and drops what they have yet to deliver.
    pub fn cut(&self) {
        self.gate.cuts.fetch_add(1, Ordering::SeqCst);
        for stream in self.gate.streams.lock().unwrap().drain(..) {
            let _ = stream.shutdown(Shutdown::Both);
        }
    }
}

impl Drop for S3 {
    fn drop(&mut self) {
        let _ = self.server.kill();
        let _ = self.server.wait();
    }
}

pub fn put_secret(cluster: &Cluster, name: &str, data: Value) {
    let secret = json!({"apiVersion": "v1", "kind": "Secret", "metadata": {"name": name}, "stringData": data});
    cluster.apply(&secret).unwrap();
}

fn issue(name: &str, options: &str) {
    run(&format!(
        "openssl req -x509 -newkey ec -pkeyopt group:P-256 -nodes -keyout {name}.key -out {name}.crt {options}"
    ));
}

#[derive(Default)]
struct Gate {
    allowance: Mutex<Option<usize>>,
    changed: Condvar,
    streams: Mutex<Vec<TcpStream>>,
    cuts: AtomicUsize,
}

fn relay(listener: &TcpListener, inner: SocketAddr, gate: &Arc<Gate>) {
    for client in listener.incoming().flatten() {
        let Ok(server) = TcpStream::connect(inner) else { return };
        gate.streams.lock().unwrap().push(client.try_clone().unwrap());
        for (from, to) in [(&client, &server), (&server, &client)] {
            let (from, to, gate) = (from.try_clone().unwrap(), to.try_clone().unwrap(), Arc::clone(gate));
            thread::spawn(move || pump(from, to, &gate));
        }
    }
}

fn pump(mut from: TcpStream, mut to: TcpStream, gate: &Gate) {
    let (mut buffer, cuts) = ([0; 8192], gate.cuts.load(Ordering::SeqCst));
    while let Ok(count @ 1..) = from.read(&mut buffer) {
        let mut left = gate.changed.wait_while(gate.allowance.lock().unwrap(), |left| *left == Some(0)).unwrap();
        if gate.cuts.load(Ordering::SeqCst) != cuts {
            break;
        }
        *left = left.map(|left| left.saturating_sub(count));
        drop(left);
        if to.write_all(&buffer[..count]).is_err() {
            break;
        }
    }
    let _ = to.shutdown(Shutdown::Write);
}
