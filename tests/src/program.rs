//! The servers that tests start: our node, and the pinned peers.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::OnceLock;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Program {
    Slotwise,
    /// Redis 7.0, the oldest peer.
    Redis,
    /// Redis 8.8.
    Redis8,
    Valkey,
}

impl Program {
    pub const PEERS: [Self; 3] = [Self::Redis, Self::Redis8, Self::Valkey];

    pub fn server(self) -> PathBuf {
        match self {
            Self::Slotwise => std::env::var_os("SLOTWISE_NODE").map_or_else(built_node, PathBuf::from),
            peer => peer.tool("server"),
        }
    }

    pub fn cli(self) -> Command {
        Command::new(self.tool("cli"))
    }

    /// One of a peer's programs, such as `benchmark` or `check-aof`. The node has none, and is used with those of Redis.
    pub fn tool(self, name: &str) -> PathBuf {
        static FOLDERS: [OnceLock<PathBuf>; 3] = [const { OnceLock::new() }; 3];
        let (folder, peer, prefix) = match self {
            Self::Slotwise | Self::Redis => (&FOLDERS[0], "redis", "redis"),
            Self::Redis8 => (&FOLDERS[1], "redis8", "redis"),
            Self::Valkey => (&FOLDERS[2], "valkey", "valkey"),
        };
        folder.get_or_init(|| install(peer)).join(format!("bin/{prefix}-{name}"))
    }

    /// Valkey's source tree, with its test suite and its stock config files.
    pub fn valkey_source() -> &'static Path {
        static FOLDER: OnceLock<PathBuf> = OnceLock::new();
        FOLDER.get_or_init(|| install("valkey-source"))
    }
}

/// Downloads it the first time on a machine, and gives its folder.
fn install(peer: &str) -> PathBuf {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/peers/folder");
    let output = Command::new(script).arg(peer).stderr(Stdio::inherit()).output().unwrap();
    assert!(output.status.success(), "{script} {peer} failed");
    String::from_utf8(output.stdout).unwrap().trim_end().into()
}

/// The node of the same profile as the running test.
fn built_node() -> PathBuf {
    let test = std::env::current_exe().unwrap();
    let node = test.ancestors().skip(1).take(2).map(|folder| folder.join("slotwise-node")).find(|path| path.is_file());
    node.expect("the node is not built; run: cargo build --package slotwise-node")
}
