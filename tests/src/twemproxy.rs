//! Twemproxy, with ketama over a pool of servers. It is killed when dropped.

use std::process::{Child, Command, Stdio};

use tempfile::TempDir;

use crate::{Client, Port, Server, eventually};

pub struct Twemproxy {
    child: Child,
    ports: [Port; 2],
    _folder: TempDir,
}

impl Twemproxy {
    pub fn start(pool: &[Server]) -> Self {
        let (ports, folder) = ([Port::reserve(), Port::reserve()], TempDir::new().unwrap());
        let servers: String = pool.iter().map(|server| format!("    - {}:1\n", server.address())).collect();
        let settings = "hash: fnv1a_64\n  distribution: ketama\n  redis: true\n  preconnect: true";
        let file = format!("pool:\n  listen: 127.0.0.1:{}\n  {settings}\n  servers:\n{servers}", ports[0].number);
        std::fs::write(folder.path().join("pool.yml"), file).unwrap();
        let mut command = Command::new("nutcracker");
        command.args(["-c", "pool.yml", "-o", "log", "-a", "127.0.0.1", "-s", &ports[1].number.to_string()]);
        let child = command.current_dir(folder.path()).stdin(Stdio::null()).spawn();
        let proxy = Self { child: child.expect("cannot start nutcracker"), ports, _folder: folder };
        eventually("Twemproxy listens", || std::net::TcpStream::connect(("127.0.0.1", proxy.port())).is_ok());
        proxy
    }

    pub fn port(&self) -> u16 {
        self.ports[0].number
    }

    /// Without `CLIENT SETINFO`, for which Twemproxy would close the connection.
    pub fn connect(&self) -> Client {
        let address = redis::IntoConnectionInfo::into_connection_info(("127.0.0.1", self.port())).unwrap();
        let settings = address.redis_settings().clone().set_skip_set_lib_name();
        Client(redis::Client::open(address.set_redis_settings(settings)).unwrap().get_connection().unwrap())
    }

    pub fn process_id(&self) -> u32 {
        self.child.id()
    }
}

impl Drop for Twemproxy {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}
