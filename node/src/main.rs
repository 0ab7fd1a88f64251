use std::process::ExitCode;

use slotwise_config::Invocation;

const USAGE: &str = "\
Usage: slotwise-node [FILE | -] [--SETTING VALUE ...]
       slotwise-node FILE --sentinel
       slotwise-node --version

A Redis-compatible server. FILE is in the syntax of redis.conf; - reads it from standard input.
Settings on the command line override it.

Examples:
       slotwise-node --port 7000 --cluster-enabled yes
       slotwise-node /etc/redis/redis.conf --replicaof 127.0.0.1 6379";

fn main() -> ExitCode {
    let mut args = std::env::args_os();
    // A link named redis-sentinel works as that program does.
    let mode = args.next().filter(|name| name.as_encoded_bytes().ends_with(b"-sentinel")).map(|_| "--sentinel".into());
    let failure = match slotwise_config::from_command_line(args.chain(mode)) {
        Ok(Invocation::Serve(loaded)) => {
            let Err(error) = slotwise_node::serve(*loaded);
            error.to_string()
        }
        Ok(Invocation::Version) => return print(&version()),
        Ok(Invocation::Help) => return print(USAGE),
        Err(error) => error.to_string(),
    };
    eprintln!("slotwise-node: {failure}");
    ExitCode::FAILURE
}

/// Tools read `v=`, the third word, to learn which of Redis's features they may use.
fn version() -> String {
    let (redis, ours) = (slotwise_node::REDIS_VERSION, slotwise_node::VERSION);
    format!("slotwise-node {ours} v={redis} malloc=jemalloc bits={}", usize::BITS)
}

fn print(text: &str) -> ExitCode {
    println!("{text}");
    ExitCode::SUCCESS
}
