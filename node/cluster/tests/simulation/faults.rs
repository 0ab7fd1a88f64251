//! What can go wrong, drawn at random.

use slotwise_cluster::FailoverMode;

use crate::data::KEYS;
use crate::host::{Host, Make};
use crate::world::{NODE_TIMEOUT_MS, World};

pub fn inject_faults(world: &mut World, loses_disks: bool) {
    let max_delay_ms = if world.rng.bool() { 20 } else { 200 };
    (world.network.max_delay_ms, world.network.loss) = (world.rng.u64(1..max_delay_ms), world.rng.f64() * 0.02);
    for _ in 0..20 {
        if world.rng.u8(..3) == 0 {
            move_a_key(world);
            let head_start_ms = world.rng.u64(..300);
            world.run_for(head_start_ms);
        }
        inject_fault(world, loses_disks);
        world.operate();
        let longest_ms = [100, 1000, 2 * NODE_TIMEOUT_MS][world.rng.usize(..3)];
        let pause_ms = world.rng.u64(..longest_ms);
        if world.rng.u8(..3) == 0 {
            ambush(world, pause_ms);
        } else {
            world.run_for(pause_ms);
        }
    }
}

fn inject_fault(world: &mut World, loses_disks: bool) {
    let [host, other] = [(); 2].map(|()| world.rng.usize(..world.hosts.len()));
    let (is_mixed, kind) = (world.hosts.iter().any(|host| host.make != Make::Current), world.rng.u8(..17));
    world.trace(format_args!("fault {kind} for {host} and {other}"));
    let is_harmful = !(4..7).contains(&kind) && kind < 13;
    world.faults += usize::from(is_harmful && world.hosts[host].is_running(world.now_ms));
    match kind {
        _ if !world.is_up(host) => revive(world, host, loses_disks),
        _ if !world.hosts[host].is_running(world.now_ms) => {}
        0 => world.crash(host),
        1 => {
            world.crash(host);
            revive(world, host, loses_disks);
        }
        2 => world.isolate(&[host, other]),
        3 => _ = world.network.cuts.insert((host, other)),
        4..7 => world.network.cuts.clear(),
        7 => _ = world.act(host, |engine| engine.failover(FailoverMode::Coordinated)),
        8 => _ = world.act(host, |engine| engine.failover(FailoverMode::Force)),
        9 => world.hosts[host].frozen_until_ms = world.now_ms + world.rng.u64(..3 * NODE_TIMEOUT_MS),
        10 if loses_disks && !is_mixed => world.replace(host),
        11 if !is_mixed => {
            // The power fails in a whole shard.
            let shard = world.engine(host).topology().myself.shard;
            let is_in_shard = |host: &usize| world.is_up(*host) && world.engine(*host).topology().myself.shard == shard;
            let hosts: Vec<_> = (0..world.hosts.len()).filter(is_in_shard).collect();
            // Without disks, one must be spared for anything to be left.
            let spared = usize::from(!world.hosts[host].settings.has_journal);
            for host in hosts.into_iter().skip(spared) {
                world.crash(host);
                revive(world, host, false);
            }
        }
        12 => {
            // As if its clock ran fast or slow.
            let node_timeout_ms = world.rng.u64(NODE_TIMEOUT_MS / 4..NODE_TIMEOUT_MS * 4);
            set_timeout(world, host, node_timeout_ms);
        }
        _ => move_a_key(world),
    }
}

pub fn set_timeout(world: &mut World, host: usize, node_timeout_ms: u64) {
    world.hosts[host].settings.node_timeout_ms = node_timeout_ms;
    let settings = world.hosts[host].settings.clone();
    world.act(host, |engine| engine.apply_settings(settings));
}

pub fn move_a_key(world: &mut World) {
    let key = world.rng.usize(..KEYS);
    let (owners, others): (Vec<usize>, Vec<usize>) = (0..world.hosts.len())
        .filter(|host| world.hosts[*host].serves_syncs(world.now_ms) && !world.is_newcomer(*host))
        .partition(|host| world.hosts[*host].owns(key));
    if let Some((source, target)) = world.rng.choice(owners).zip(world.rng.choice(others)) {
        if !world.hosts[source].settings.is_sync && world.rng.bool() {
            world.reshard(key, source, target);
        } else {
            world.migrate(key, source, target);
        }
    }
}

/// Strikes in the middle of a round, if one comes in time: at a node that has just accepted a charter, or learnt one.
pub fn ambush(world: &mut World, patience_ms: u64) {
    let stamps = |host: &Host| {
        let ledger = &host.engine.as_ref()?.topology().ledger;
        Some((ledger.decided_stamp(), ledger.latest().map(|latest| latest.stamp)))
    };
    let before: Vec<_> = world.hosts.iter().map(stamps).collect();
    let (end_ms, awaits_decision) = (world.now_ms + patience_ms, world.rng.bool());
    while world.now_ms < end_ms {
        world.step();
        let changed = world.hosts.iter().map(stamps).zip(&before).position(|(now, before)| match awaits_decision {
            true => now.map(|it| it.0) != before.map(|it| it.0),
            false => now != *before,
        });
        if let Some(host) = changed {
            world.faults += 1;
            let other = world.rng.usize(..world.hosts.len());
            world.trace(format_args!("{host} and {other} are ambushed"));
            world.sever(&[host, other]);
            if world.rng.bool() {
                world.crash(host);
                world.network.cuts.clear();
            }
            return world.run_for(end_ms.saturating_sub(world.now_ms));
        }
    }
}

fn revive(world: &mut World, host: usize, loses_disks: bool) {
    if !world.is_up(host) {
        let settings = &world.hosts[host].settings;
        if settings.is_sync && !settings.has_journal || loses_disks && world.rng.u8(..3) == 0 {
            world.hosts[host].wipe();
        }
        world.start(host);
    }
}

pub fn end_faults(world: &mut World) {
    (world.network.loss, world.network.cuts) = Default::default();
    world.network.max_delay_ms = world.network.max_delay_ms.min(50);
    world.trace(format_args!("the faults end"));
    for host in 0..world.hosts.len() {
        revive(world, host, false);
        set_timeout(world, host, NODE_TIMEOUT_MS);
    }
    world.run_until("the thaw", |world| world.hosts.iter().all(|host| host.is_running(world.now_ms)));
    world.run_for(NODE_TIMEOUT_MS / 2);
}
