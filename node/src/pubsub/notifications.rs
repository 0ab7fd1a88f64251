//! Keyspace notifications. They stay on the node where the change happened.

use slotwise_config::Events;

use super::Channels;

impl Channels {
    pub fn notify(&self, events: Events, db: u32, key: &[u8], event: &str) {
        let channel = |family: &str, name: &[u8]| [format!("__{family}@{db}__:").as_bytes(), name].concat();
        if events.by_key() {
            self.publish(&channel("keyspace", key), event.as_bytes(), false);
        }
        if events.by_event() {
            self.publish(&channel("keyevent", event.as_bytes()), key, false);
        }
    }
}
