//! `GET` and `SET`, per second of the server's own CPU time and per second on the clock.

use std::net::TcpStream;
use std::process::Command;

use slotwise_tests::{Port, Program, eventually};

use crate::load::{self, Background, KEYS, Rates};
use crate::{CONTENDERS, table, whole_cluster};

const ROUNDS: usize = 5;

/// A label, the number of requests, and the arguments for `redis-benchmark`.
const LOADS: [(&str, u64, &str); 4] = [
    ("GET, pipeline 32", 2_000_000, "-P 32 -t get"),
    ("SET, pipeline 32", 2_000_000, "-P 32 -t set"),
    ("GET, no pipeline", 100_000, "-t get"),
    ("SET, no pipeline", 100_000, "-t set"),
];

pub fn run() {
    let servers = CONTENDERS.map(|program| whole_cluster(program, ""));
    servers.iter().for_each(|server| load::fill(server, KEYS, 64));
    let (program, port) = (Program::Slotwise.server().with_file_name("examples/floor"), Port::reserve());
    let address = format!("127.0.0.1:{}", port.number);
    let floor = Background(Command::new(program).arg(&address).spawn().expect("the example `floor` is built"));
    eventually("the floor listens", || TcpStream::connect(&address).is_ok());

    let measured = LOADS.map(|(label, requests, arguments)| {
        let (mut rounds, mut floor_rounds) = (CONTENDERS.map(|_| Vec::new()), Vec::new());
        for _ in 0..ROUNDS {
            servers
                .iter()
                .zip(&mut rounds)
                .for_each(|(server, all)| all.push(load::drive_server(server, requests, arguments)));
            floor_rounds.push(load::drive(port.number, floor.0.id(), requests, arguments).per_cpu_second);
        }
        (label, rounds, floor_rounds)
    });
    drop(floor);

    let print = |title, rate: fn(&Rates) -> f64| {
        table::heading(title);
        for (label, rounds, _) in &measured {
            table::row(label, &mut rounds.each_ref().map(|rounds| rounds.iter().map(rate).collect()));
        }
    };
    print("Thousands per server CPU-second", |rates| rates.per_cpu_second);
    print("Thousands per second, with one client process", |rates| rates.per_second);
    println!("\nThe floor, in thousands per CPU-second, and Slotwise's share of it");
    for (label, rounds, floor_rounds) in measured {
        let ours = table::median(rounds[0].iter().map(|rates| rates.per_cpu_second));
        let floor = table::median(floor_rounds);
        println!("  {label:<42}{floor:>12.1}{:>11.2}", ours / floor);
    }
}
