//! A migration's copy of the commands that change its slots.

use std::sync::atomic::Ordering::SeqCst;

use slotwise_cluster::SlotSet;

use super::Log;

pub(super) struct TapState {
    number: u64,
    pub slots: SlotSet,
    pub bytes: Vec<u8>,
    pub selected_db: Option<u32>,
}

pub struct Tap {
    log: &'static Log,
    number: u64,
}

impl Log {
    /// Copies these slots' commands from now on. All slots must be locked.
    pub fn tap(&'static self, slots: SlotSet) -> Tap {
        let mut state = self.state.lock();
        let number = state.next_subscriber();
        state.taps.push(TapState { number, slots, bytes: Vec::new(), selected_db: None });
        self.is_read.store(true, SeqCst);
        Tap { log: self, number }
    }
}

impl Tap {
    /// The commands since the last call. `None` if they outgrew the limit, and some are lost.
    pub fn take(&self) -> Option<Vec<u8>> {
        self.log
            .state
            .lock()
            .taps
            .iter_mut()
            .find(|tap| tap.number == self.number)
            .map(|tap| std::mem::take(&mut tap.bytes))
    }
}

impl Drop for Tap {
    fn drop(&mut self) {
        let mut state = self.log.state.lock();
        state.taps.retain(|tap| tap.number != self.number);
        self.log.is_read.store(state.backlog.is_some() || !state.taps.is_empty(), SeqCst);
    }
}
