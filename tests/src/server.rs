//! One server process with its own folder. It is killed when dropped, and its log is shown if the test has failed.

use std::fs::File;
use std::path::PathBuf;
use std::process::{Child, Command, ExitStatus, Stdio};

use redis::{RedisResult, TlsCertificates};
use tempfile::TempDir;

use crate::{Certificates, Client, Port, Program, eventually};

const SHOWN_LOG_LINES: usize = 60;

pub struct Server {
    pub program: Program,
    /// What follows the defaults on the command line. A restart uses it as it is then.
    pub arguments: Vec<String>,
    /// What its clients use, if its port is a TLS port.
    pub tls: Option<TlsCertificates>,
    /// A command that is given the server's command line, and must `exec` it.
    pub launcher: Vec<String>,
    port: Port,
    folder: TempDir,
    child: Option<Child>,
}

impl Server {
    /// Starts our node with these settings, such as `--io-threads 2`, and waits until it has loaded.
    pub fn node(settings: &str) -> Self {
        Self::start(Program::Slotwise, settings)
    }

    pub fn start(program: Program, settings: &str) -> Self {
        let mut server = Self::prepare(program, settings);
        server.restart();
        server
    }

    /// Starts it with TLS for clients, replication and the bus, and with no plain port unless the settings give one.
    pub fn start_with_tls(program: Program, certificates: &Certificates, settings: &str) -> Self {
        let mut server = Self::prepare(program, "--port 0 --tls-replication yes --tls-cluster yes");
        let settings = format!("--tls-port {} {} {settings}", server.port(), certificates.settings());
        server.arguments.extend(settings.split_whitespace().map(str::to_owned));
        server.tls = Some(certificates.for_client());
        server.restart();
        server
    }

    /// Does not start it yet, so that files can be put in its folder.
    pub fn prepare(program: Program, settings: &str) -> Self {
        let arguments = settings.split_whitespace().map(str::to_owned).collect();
        Self {
            program,
            arguments,
            tls: None,
            launcher: Vec::new(),
            port: Port::reserve(),
            folder: TempDir::new().unwrap(),
            child: None,
        }
    }

    /// Kills it if it is running, starts it, and waits until it has loaded.
    pub fn restart(&mut self) {
        self.spawn();
        eventually("the server has loaded", || {
            let exit = self.child.as_mut().and_then(|child| child.try_wait().unwrap());
            assert!(exit.is_none(), "the server ended at its start: {}", self.log());
            self.has_loaded()
        });
    }

    fn has_loaded(&self) -> bool {
        let answer = self.ask("PING");
        // Without the password, only the log of this start tells.
        if answer.starts_with("NOAUTH") && self.program == Program::Slotwise {
            return self.log().rsplit(" is starting").next().is_some_and(|log| log.contains("Ready to accept"));
        }
        answer != "(closed)" && !answer.starts_with("LOADING")
    }

    /// As [`restart`](Self::restart), without waiting.
    pub fn spawn(&mut self) {
        self.kill();
        let log = File::options().create(true).append(true).open(self.path("log")).unwrap();
        let words: Vec<PathBuf> = self.launcher.iter().map(PathBuf::from).chain([self.program.server()]).collect();
        let mut command = Command::new(&words[0]);
        command.args(&words[1..]);
        command.current_dir(self.folder.path()).stdin(Stdio::null()).stdout(log.try_clone().unwrap()).stderr(log);
        let (file, settings) =
            self.arguments.split_at(self.arguments.iter().take_while(|word| !word.starts_with("--")).count());
        command.args(file).args(["--bind", "127.0.0.1", "--port", &self.port().to_string(), "--save", ""]);
        command.args(["--enable-debug-command", "yes", "--repl-diskless-sync-delay", "0"]).args(settings);
        self.child = Some(command.spawn().unwrap_or_else(|cause| panic!("cannot start {:?}: {cause}", self.program)));
    }

    pub fn port(&self) -> u16 {
        self.port.number
    }

    pub fn address(&self) -> String {
        format!("127.0.0.1:{}", self.port())
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn log(&self) -> String {
        String::from_utf8_lossy(&std::fs::read(self.path("log")).unwrap_or_default()).into()
    }

    pub fn process_id(&self) -> u32 {
        self.child.as_ref().expect("the server is running").id()
    }

    #[track_caller]
    pub fn connect(&self) -> Client {
        self.try_connect().unwrap()
    }

    pub fn try_connect(&self) -> RedisResult<Client> {
        match &self.tls {
            Some(certificates) => Client::connect_with_tls(self.port(), certificates),
            None => Client::connect(self.port()),
        }
    }

    /// One command on a connection of its own.
    pub fn ask(&self, line: &str) -> String {
        self.try_connect().map_or_else(|_| "(closed)".to_owned(), |mut client| client.ask(line))
    }

    /// `TERM`, `STOP`, `CONT` and so on.
    pub fn signal(&self, name: &str) {
        let kill = format!("kill -{name} {}", self.process_id());
        assert!(Command::new("sh").args(["-c", &kill]).status().unwrap().success());
        if name == "STOP" {
            // The other threads run on until the one that got the signal has had its turn.
            eventually("every thread has stopped", || self.is_stopped());
        }
    }

    fn is_stopped(&self) -> bool {
        let mut threads = std::fs::read_dir(format!("/proc/{}/task", self.process_id())).unwrap().flatten();
        threads.all(|it| std::fs::read_to_string(it.path().join("status")).map_or(true, |it| it.contains("State:\tT")))
    }

    /// SIGKILL.
    pub fn kill(&mut self) {
        if let Some(mut child) = self.child.take() {
            let _ = child.kill();
            child.wait().unwrap();
        }
    }

    pub fn wait_for_exit(&mut self) -> ExitStatus {
        let child = self.child.as_mut().expect("the server is running");
        eventually("the server has ended", || child.try_wait().unwrap().is_some());
        self.child.take().unwrap().wait().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            let log = self.log();
            let lines: Vec<_> = log.lines().collect();
            let tail = lines[lines.len().saturating_sub(SHOWN_LOG_LINES)..].join("\n");
            eprintln!("--- {:?} on port {}\n{tail}", self.program, self.port());
        }
    }
}
