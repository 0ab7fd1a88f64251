//! A stock cluster client that writes until it is told to stop.

use std::sync::mpsc::{Receiver, Sender, TryRecvError, channel};
use std::thread::{self, JoinHandle};
use std::time::Duration;

use redis::cluster_async::ClusterConnection;
use redis::{AsyncCommands, Commands};

use crate::harness::Up;

const PAUSE: Duration = Duration::from_millis(5);

pub struct Writer {
    stop: Sender<()>,
    thread: JoinHandle<u64>,
}

impl Writer {
    /// It takes the asynchronous client: the blocking one fails a request whenever any node has restarted.
    pub fn start(up: &Up) -> Self {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build().unwrap();
        let client = runtime.block_on(up.cluster_client().get_async_connection()).unwrap();
        let (stop, stopped) = channel();
        Self { stop, thread: thread::spawn(move || runtime.block_on(write(client, stopped))) }
    }

    pub fn assert_unharmed(self, up: &Up) {
        drop(self.stop);
        let (written, mut client) = (self.thread.join().expect("a write failed"), up.client());
        assert!(written > 0);
        (0..written).for_each(|number| assert_eq!(client.get(format!("written:{number}")), Ok(Some(number))));
    }
}

async fn write(mut client: ClusterConnection, stopped: Receiver<()>) -> u64 {
    let mut written = 0;
    while stopped.try_recv() == Err(TryRecvError::Empty) {
        let () = client.set(format!("written:{written}"), written).await.unwrap();
        written += 1;
        tokio::time::sleep(PAUSE).await;
    }
    written
}
