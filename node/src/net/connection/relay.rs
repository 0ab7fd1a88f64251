//! A connection whose requests the proxy runs, in place of [`Connection::receive`].

use super::Connection;
use crate::client::Client;
use crate::dispatch::Executor;

impl Connection {
    pub fn client(&mut self) -> &mut Client {
        &mut self.client
    }

    pub fn input(&self) -> &[u8] {
        &self.input
    }

    pub fn client_and_input(&mut self) -> (&mut Client, &[u8]) {
        (&mut self.client, &self.input)
    }

    pub fn unsent_bytes(&self) -> usize {
        self.client.reply.len() - self.sent
    }

    /// Whether the client has closed its side, even if some of what it sent is unread.
    pub fn expects_end(&self) -> bool {
        self.expects_end
    }

    /// Reads once, and says whether the input has ended. That does not close the connection: replies may be due.
    pub fn read_more(&mut self, executor: &Executor, scratch: &mut [u8]) -> bool {
        let next = self.client.session.next.take();
        let fresh = self.read(executor, scratch);
        self.input.extend_from_slice(fresh);
        std::mem::replace(&mut self.client.session.next, next).is_some()
    }

    pub fn drop_input(&mut self, length: usize) {
        self.input.drain(..length);
    }
}
