//! Resident bytes per item.

use std::time::Duration;

use redis::Pipeline;
use slotwise_tests::Server;

use crate::{CONTENDERS, table, whole_cluster};

const BATCH: u64 = 1000;
const IDLE_TIME: Duration = Duration::from_secs(5);

struct Shape {
    label: &'static str,
    items: u64,
    add: fn(&mut Pipeline, u64),
}

const SHAPES: &[Shape] = &[
    Shape {
        label: "key of 16 B with a value of 16 B",
        items: 1_500_000,
        add: |all, n| _ = all.set(text('k', n), text('v', n)),
    },
    Shape {
        label: "the same with an expiry",
        items: 1_500_000,
        add: |all, n| _ = all.set_ex(text('k', n), text('v', n), 86_400),
    },
    Shape {
        label: "hash of 10 fields with 16 B values",
        items: 300_000,
        add: |all, n| {
            _ = all.hset_multiple(
                text('k', n),
                &[0, 1, 2, 3, 4, 5, 6, 7, 8, 9].map(|field| (format!("field{field}"), text('v', n + field))),
            )
        },
    },
    Shape {
        label: "the same with 5 to 15 fields",
        items: 300_000,
        add: |all, n| {
            let fields = (0..5 + n % 11).map(|field| (format!("field{field}"), text('v', n + field)));
            all.hset_multiple(text('k', n), &fields.collect::<Vec<_>>());
        },
    },
    Shape {
        label: "sorted-set member of 16 B, 10,000 a set",
        items: 1_000_000,
        add: |all, n| _ = all.zadd(text('k', n / 10_000), text('m', n), n * 7919 % 1_000_003),
    },
];

/// 16 bytes that are no number.
fn text(letter: char, number: u64) -> String {
    format!("{letter}:{number:014}")
}

pub fn run() {
    table::heading("Resident bytes per item");
    for shape in SHAPES {
        let mut samples = CONTENDERS.map(|program| {
            let server = whole_cluster(program, "");
            let before = resident_bytes(&server);
            fill(&server, shape.items, shape.add);
            vec![(resident_bytes(&server) - before) / shape.items as f64]
        });
        table::row(shape.label, &mut samples);
    }
    table::heading("An idle node");
    let servers = CONTENDERS.map(|program| whole_cluster(program, ""));
    let cpu_seconds = || servers.each_ref().map(|server| crate::load::cpu_seconds(server.process_id()));
    let (before, (), after) = (cpu_seconds(), std::thread::sleep(IDLE_TIME), cpu_seconds());
    let share = |index: usize| vec![(after[index] - before[index]) / IDLE_TIME.as_secs_f64() * 1000.0];
    table::row("thousandths of a core", &mut (0..CONTENDERS.len()).map(share).collect::<Vec<_>>());
    table::row("resident MB", &mut servers.each_ref().map(|server| vec![resident_bytes(server) / 1e6]));
}

pub fn fill(server: &Server, items: u64, add: fn(&mut Pipeline, u64)) {
    let mut client = server.connect();
    for start in (0..items).step_by(BATCH as usize) {
        let mut pipeline = redis::pipe();
        (start..items.min(start + BATCH)).for_each(|number| add(&mut pipeline, number));
        pipeline.exec(&mut client.0).unwrap();
    }
}

/// Every contender first gives back the pages that it would in time.
pub fn resident_bytes(server: &Server) -> f64 {
    server.connect().ok("MEMORY PURGE");
    unpurged_bytes(server)
}

pub fn unpurged_bytes(server: &Server) -> f64 {
    let status = std::fs::read_to_string(format!("/proc/{}/status", server.process_id())).unwrap();
    let kibibytes = status.lines().find_map(|line| line.strip_prefix("VmRSS:")?.trim().strip_suffix(" kB"));
    kibibytes.unwrap().parse::<f64>().unwrap() * 1024.0
}
