//! The settings, as the keyspace takes them.

use slotwise_config::{EvictionPolicy, Settings};
use slotwise_store::codec::Compression;
use slotwise_store::{AccessClock, ListPacking, Packing, Packings, SetPacking};

pub fn database_count(settings: &Settings) -> u32 {
    match (settings.cluster_enabled, settings.proxy_cross_slot) {
        (true, true) => settings.cluster_databases.max(settings.databases),
        (true, false) => settings.cluster_databases,
        (false, _) => settings.databases,
    }
}

pub fn compression(settings: &Settings) -> Compression {
    if settings.rdbcompression { Compression::Lzf } else { Compression::Off }
}

#[inline]
pub fn packings(settings: &Settings) -> Packings {
    let packing =
        |elements: u64, bytes: u64| Packing { max_elements: elements as usize, max_element_bytes: bytes as usize };
    Packings {
        list: ListPacking::new(settings.list_max_listpack_size),
        set: SetPacking {
            max_integers: settings.set_max_intset_entries as usize,
            strings: packing(settings.set_max_listpack_entries, settings.set_max_listpack_value),
        },
        sorted_set: packing(settings.zset_max_listpack_entries, settings.zset_max_listpack_value),
        hash: packing(settings.hash_max_listpack_entries, settings.hash_max_listpack_value),
    }
}

#[inline]
pub fn access_clock(settings: &Settings) -> AccessClock {
    match settings.maxmemory_policy {
        EvictionPolicy::AllKeysLfu | EvictionPolicy::VolatileLfu => {
            AccessClock::Frequency { log_factor: settings.lfu_log_factor, decay_minutes: settings.lfu_decay_time }
        }
        _ => AccessClock::Recency,
    }
}
