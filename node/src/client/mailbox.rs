//! How other threads reach an event loop.

use parking_lot::Mutex;

use crate::net::Stream;

/// What other threads have left for an event loop.
#[derive(Default)]
pub struct Mail {
    pub accepted: Vec<Stream>,
    /// Connections to look at.
    pub woken: Vec<usize>,
    /// Something has changed that any waiting connection may be waiting for.
    pub wakes_waiting: bool,
}

pub struct Mailbox {
    mail: Mutex<Option<Mail>>,
    waker: mio::Waker,
}

impl Mailbox {
    pub fn new(waker: mio::Waker) -> Self {
        Self { mail: Mutex::new(None), waker }
    }

    pub fn post(&self, add: impl FnOnce(&mut Mail)) {
        let mut mail = self.mail.lock();
        let was_empty = mail.is_none();
        add(mail.get_or_insert_default());
        drop(mail);
        if was_empty {
            self.waker.wake().expect("an event loop's waker stays open");
        }
    }

    pub fn take(&self) -> Mail {
        self.mail.lock().take().unwrap_or_default()
    }
}
