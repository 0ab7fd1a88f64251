//! One node's process, with its folder and ports.

use std::fs::{self, File};
use std::io::{Read, Seek, SeekFrom};
use std::net::{Ipv4Addr, TcpListener};
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal};
use tokio::process::{Child, Command};

use super::{Error, at};
use crate::credentials::node_arguments;
use crate::observation::Address;
use crate::settings::ConfigFile;

pub const CONFIG: &str = "node.conf";
/// While a node's folder has this file, the node counts as outdated.
pub const RESTART_REQUEST: &str = "restart";
const PROGRAM: &str = "slotwise-node";
const LOG: &str = "node.log";
/// A node listens on its port, and this far above it as a proxy, for the cluster bus and for HTTP.
pub const PROXY_OFFSET: u16 = 1_000;
const BUS_OFFSET: u16 = 10_000;
const ADMIN_OFFSET: u16 = 20_000;
/// A node that cannot start is tried this often.
const RESTART_INTERVAL: Duration = Duration::from_secs(2);

/// How every node of a cluster is started.
pub struct Launcher {
    pub program: PathBuf,
    /// The folder with the keyring's files.
    pub credentials: PathBuf,
    pub tls: bool,
    /// Nodes get it as their standard input, and so hold it for as long as they run.
    pub lock: File,
}

pub fn find_program() -> Result<PathBuf, Error> {
    let beside = std::env::current_exe().ok().map(|me| me.with_file_name(PROGRAM));
    let path = std::env::var_os("PATH").unwrap_or_default();
    let mut candidates = beside.into_iter().chain(std::env::split_paths(&path).map(|folder| folder.join(PROGRAM)));
    candidates
        .find(|file| file.is_file())
        .and_then(|file| std::path::absolute(file).ok())
        .ok_or(Error::NodeProgramMissing)
}

pub fn is_free(port: u16) -> bool {
    let can_bind = |port| TcpListener::bind((Ipv4Addr::LOCALHOST, port)).is_ok();
    [0, PROXY_OFFSET, BUS_OFFSET, ADMIN_OFFSET].into_iter().all(|offset| port.checked_add(offset).is_some_and(can_bind))
}

pub fn address_of(port: u16) -> Address {
    Address { ip: Ipv4Addr::LOCALHOST.into(), port, admin_port: port.saturating_add(ADMIN_OFFSET) }
}

pub struct Process {
    pub port: u16,
    pub config: ConfigFile,
    pub restart_for: Option<String>,
    pub stopping: bool,
    folder: PathBuf,
    child: Option<Child>,
    started: Option<Instant>,
}

impl Process {
    pub fn new(folder: PathBuf, port: u16, config: ConfigFile) -> Self {
        Self { port, config, restart_for: None, stopping: false, folder, child: None, started: None }
    }

    /// The port that the node in this folder had last.
    pub fn former_port(folder: &Path) -> Option<u16> {
        fs::read_to_string(folder.join("port")).ok()?.trim().parse().ok()
    }

    pub fn address(&self) -> Address {
        address_of(self.port)
    }

    pub fn awaits_restart(&self) -> bool {
        self.folder.join(RESTART_REQUEST).exists()
    }

    pub fn is_running(&mut self) -> bool {
        self.child.as_mut().is_some_and(|child| matches!(child.try_wait(), Ok(None)))
    }

    pub fn may_start(&self) -> bool {
        self.started.is_none_or(|started| started.elapsed() >= RESTART_INTERVAL)
    }

    pub fn start(&mut self, launcher: &Launcher) -> Result<(), Error> {
        self.started = Some(Instant::now());
        fs::create_dir_all(&self.folder).map_err(at(&self.folder))?;
        let _ = fs::remove_file(self.folder.join(RESTART_REQUEST));
        self.write(CONFIG, &self.config)?;
        self.write("port", self.port)?;
        let child = self.command(launcher).and_then(|mut command| command.spawn()).map_err(at(&launcher.program))?;
        self.child = Some(child);
        Ok(())
    }

    fn write(&self, name: &str, content: impl ToString) -> Result<(), Error> {
        let path = self.folder.join(name);
        fs::write(&path, content.to_string()).map_err(at(&path))
    }

    fn command(&self, launcher: &Launcher) -> std::io::Result<Command> {
        let log = File::options().create(true).append(true).open(self.folder.join(LOG))?;
        let Address { ip, port, admin_port } = self.address();
        let mut command = Command::new(&launcher.program);
        command.current_dir(&self.folder).arg(CONFIG);
        let listen = if launcher.tls { format!("--port 0 --tls-port {port}") } else { format!("--port {port}") };
        command.args(format!("--bind {ip} --cluster-announce-ip {ip} {listen} --admin-port {admin_port}").split(' '));
        command.arg("--proxy-port").arg((port + PROXY_OFFSET).to_string());
        for (setting, file) in node_arguments(launcher.tls) {
            command.arg(setting).arg(launcher.credentials.join(file));
        }
        // In a group of its own, a node does not see Ctrl-C, and so can be stopped in its turn.
        command
            .stdin(launcher.lock.try_clone()?)
            .stdout(log.try_clone()?)
            .stderr(log)
            .process_group(0)
            .kill_on_drop(true);
        #[cfg(target_os = "linux")]
        end_with_parent(&mut command);
        Ok(command)
    }

    pub fn terminate(&mut self) {
        self.stopping = true;
        if let Some(pid) = self.child.as_ref().and_then(|child| Pid::from_raw(child.id()?.try_into().ok()?)) {
            // It fails only if the node has ended already.
            let _ = rustix::process::kill_process(pid, Signal::TERM);
        }
    }

    pub async fn wait(&mut self) {
        if let Some(child) = &mut self.child {
            let _ = child.wait().await;
        }
    }

    /// The end of its log.
    pub fn last_words(&self) -> String {
        let mut tail = Vec::new();
        if let Ok(mut log) = File::open(self.folder.join(LOG)) {
            // A shorter log cannot seek that far back, and is read whole.
            let _ = log.seek(SeekFrom::End(-1024));
            let _ = log.read_to_end(&mut tail);
        }
        String::from_utf8_lossy(&tail).trim().lines().last().unwrap_or("it logged nothing").to_owned()
    }
}

/// Leaves no node behind even if this program is killed.
#[cfg(target_os = "linux")]
#[allow(unsafe_code)]
fn end_with_parent(command: &mut Command) {
    // SAFETY: between fork and exec the closure makes one system call, and neither allocates nor locks.
    unsafe {
        command.pre_exec(|| Ok(rustix::process::set_parent_process_death_signal(Some(Signal::TERM))?));
    }
}
