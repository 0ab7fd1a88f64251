//! Work that needs slot locks, asked for by threads that must not wait for them, such as the bus.

use std::io;
use std::sync::mpsc::{self, Receiver, Sender};

use parking_lot::Mutex;

use crate::node::Node;

type Task = Box<dyn FnOnce(&'static Node) + Send>;

/// Runs tasks one at a time, in the order given.
pub struct Tasks {
    sender: Sender<Task>,
    receiver: Mutex<Option<Receiver<Task>>>,
}

impl Tasks {
    pub fn new() -> Self {
        let (sender, receiver) = mpsc::channel();
        Self { sender, receiver: Mutex::new(Some(receiver)) }
    }

    pub fn run(&self, task: impl FnOnce(&'static Node) + Send + 'static) {
        self.sender.send(Box::new(task)).expect("the task thread lasts as long as the process");
    }

    pub(super) fn start(&self, node: &'static Node) -> io::Result<()> {
        let receiver = self.receiver.lock().take();
        spawn("tasks", move || receiver.into_iter().flatten().for_each(|task| task(node)))
    }
}

/// Starts a named thread that nobody joins. Any of them may run Lua, and only the stack that is used takes memory.
pub fn spawn(name: &str, work: impl FnOnce() + Send + 'static) -> io::Result<()> {
    std::thread::Builder::new().name(name.into()).stack_size(slotwise_lua::limits::STACK_BYTES).spawn(work).map(drop)
}
