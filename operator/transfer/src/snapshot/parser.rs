//! Runs a blocking reader on a thread of its own, and feeds it from a task.

use std::io::{self, BufRead, Read};

use bytes::{Buf, Bytes};
use tokio::sync::mpsc;
use tokio::task::JoinHandle;

/// When this is dropped the input ends, and with it the thread.
pub struct Parser<T> {
    chunks: mpsc::Sender<Bytes>,
    thread: JoinHandle<T>,
}

pub struct Input {
    chunks: mpsc::Receiver<Bytes>,
    current: Bytes,
}

impl<T: Send + 'static> Parser<T> {
    pub fn spawn(parse: impl FnOnce(Input) -> T + Send + 'static) -> Self {
        let (chunks, receiver) = mpsc::channel(1);
        let input = Input { chunks: receiver, current: Bytes::new() };
        Self { chunks, thread: tokio::task::spawn_blocking(move || parse(input)) }
    }

    /// The chunk is dropped if the reader has stopped.
    pub async fn feed(&self, chunk: Bytes) {
        let _ = self.chunks.send(chunk).await;
    }

    pub fn has_stopped(&self) -> bool {
        self.chunks.is_closed()
    }

    /// Ends the input, and waits for the reader.
    pub async fn finish(self) -> T {
        drop(self.chunks);
        match self.thread.await.map_err(|failure| failure.try_into_panic()) {
            Ok(outcome) => outcome,
            Err(Ok(panic)) => std::panic::resume_unwind(panic),
            // The runtime is shutting down.
            Err(Err(_)) => std::future::pending().await,
        }
    }
}

impl BufRead for Input {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        while self.current.is_empty()
            && let Some(chunk) = self.chunks.blocking_recv()
        {
            self.current = chunk;
        }
        Ok(&self.current)
    }

    fn consume(&mut self, length: usize) {
        self.current.advance(length);
    }
}

impl Read for Input {
    fn read(&mut self, out: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(out)?;
        self.consume(length);
        Ok(length)
    }
}
