//! Scripts run in a real engine, against a host that echoes.

mod conversions;
mod functions;
mod libraries;
mod sandbox;

use slotwise_lua::{Chunk, Engine, Failure, Host, limits};
use slotwise_resp::{Protocol, Reply};

/// `RAW bytes` answers with those bytes, and any other command with the number of its arguments.
struct Echo {
    reply: Vec<u8>,
    checks_left: u32,
}

impl Host for Echo {
    fn call(&mut self, args: &[&[u8]], _: Protocol) -> &[u8] {
        self.reply = match args {
            [b"RAW", reply] => reply.to_vec(),
            _ => format!(":{}\r\n", args.len()).into_bytes(),
        };
        &self.reply
    }

    fn permits(&mut self, _: &[&[u8]]) -> Option<bool> {
        Some(true)
    }

    fn set_replicated(&mut self, _: bool, _: bool) {}

    fn may_continue(&mut self) -> bool {
        self.checks_left = self.checks_left.saturating_sub(1);
        self.checks_left > 0
    }
}

fn engine() -> Engine {
    Engine::new("7.2.4").unwrap()
}

/// The reply as RESP3 text, or `stopped`. The key is `k`, and `argument` is `ARGV[1]`.
fn run_chunk(chunk: &Chunk, argument: &str) -> String {
    let run = || {
        let (mut host, mut out) = (Echo { reply: Vec::new(), checks_left: 1000 }, Reply::new(Protocol::Resp3));
        match chunk.run(&["k".as_bytes()], &[argument.as_bytes()], &mut host, &mut out) {
            Ok(()) => {}
            Err(Failure::Error(text)) => out.error(text),
            Err(Failure::Stopped) => return "stopped".to_owned(),
        }
        String::from_utf8_lossy(out.as_bytes()).into_owned()
    };
    let builder = std::thread::Builder::new().stack_size(limits::STACK_BYTES);
    std::thread::scope(|scope| builder.spawn_scoped(scope, run).unwrap().join().unwrap())
}

fn run_in(engine: &Engine, source: &str) -> String {
    run_chunk(&engine.compile(source.as_bytes()).unwrap(), "")
}

fn run(source: &str) -> String {
    run_in(&engine(), source)
}

#[track_caller]
fn assert_gives(expression: &str, text: &str) {
    assert_eq!(
        run(&format!("return tostring({expression})")),
        format!("${}\r\n{text}\r\n", text.len()),
        "{expression}"
    );
}

#[track_caller]
fn assert_fails(source: &str, complaint: &str) {
    let reply = run(source);
    assert!(reply.starts_with('-') && reply.contains(complaint), "{source} gave {reply}");
}
