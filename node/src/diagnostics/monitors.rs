//! The clients that have sent `MONITOR`, and see every command.

use std::io::Write;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::SeqCst};

use parking_lot::RwLock;

use crate::client::Handle;

#[derive(Default)]
pub struct Monitors {
    handles: RwLock<Vec<Arc<Handle>>>,
    is_used: AtomicBool,
}

impl Monitors {
    #[inline]
    pub fn is_used(&self) -> bool {
        self.is_used.load(SeqCst)
    }

    pub fn set(&self, handle: &Arc<Handle>, is_monitor: bool) {
        let mut handles = self.handles.write();
        handles.retain(|other| other.id != handle.id);
        handles.extend(is_monitor.then(|| Arc::clone(handle)));
        self.is_used.store(!handles.is_empty(), SeqCst);
    }

    pub fn show(&self, time_us: i64, db: u32, source: &str, arguments: &[&[u8]]) {
        let mut line = format!("{}.{:06} [{db} {source}]", time_us / 1_000_000, time_us % 1_000_000).into_bytes();
        for argument in arguments {
            line.extend_from_slice(b" \"");
            argument.iter().for_each(|byte| push_escaped(&mut line, *byte));
            line.push(b'"');
        }
        self.handles.read().iter().for_each(|handle| handle.push(|reply| reply.simple(&line)));
    }
}

fn push_escaped(line: &mut Vec<u8>, byte: u8) {
    let _ = match byte {
        b'\'' => line.write_all(b"'"),
        0x07 => line.write_all(b"\\a"),
        0x08 => line.write_all(b"\\b"),
        _ => write!(line, "{}", byte.escape_ascii()),
    };
}
