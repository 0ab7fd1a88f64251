//! A stock cluster client that writes until it is told to stop.

use std::sync::mpsc::{Receiver, RecvTimeoutError, Sender, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use redis::Commands;
use redis::cluster::ClusterConnection;

use crate::harness::Up;

const PAUSE: Duration = Duration::from_millis(5);

pub struct Writer {
    stop: Sender<()>,
    thread: JoinHandle<u64>,
}

impl Writer {
    pub fn start(up: &Up) -> Self {
        let (client, (stop, stopped)) = (up.client(), channel());
        Self { stop, thread: thread::spawn(move || write(client, &stopped)) }
    }

    pub fn assert_unharmed(self, up: &Up) {
        drop(self.stop);
        let (written, mut client) = (self.thread.join().expect("a write failed"), up.client());
        assert!(written > 0);
        (0..written).for_each(|number| assert_eq!(client.get(format!("written:{number}")), Ok(Some(number))));
    }
}

fn write(mut client: ClusterConnection, stopped: &Receiver<()>) -> u64 {
    let mut written = 0;
    while stopped.recv_timeout(PAUSE) == Err(RecvTimeoutError::Timeout) {
        let () = client.set(format!("written:{written}"), written).unwrap();
        written += 1;
    }
    written
}
