//! Deletes some of the target's keys, by walking all of them.

use bytes::Bytes;

use super::{Key, Target, Write};
use crate::Error;
use crate::server::{Connection, Node, Reply};

const KEYS_PER_SCAN: &str = "1000";

impl Target {
    pub async fn delete_where(&mut self, is_doomed: &(dyn Fn(&Key) -> bool + Sync)) -> Result<(), Error> {
        let mut primaries = self.settled_primaries().await?;
        loop {
            for node in &primaries {
                self.sweep(node, is_doomed).await?;
            }
            // Keys that moved meanwhile may have been missed.
            let before = std::mem::replace(&mut primaries, self.settled_primaries().await?);
            let is_same =
                |(old, new): (&Node, &Node)| (&old.id, old.epoch, &old.slots) == (&new.id, new.epoch, &new.slots);
            if before.iter().zip(&primaries).all(is_same) {
                return Ok(());
            }
        }
    }

    async fn settled_primaries(&mut self) -> Result<Vec<Node>, Error> {
        match &mut self.cluster {
            Some(cluster) => cluster.settled_primaries().await,
            None => Ok(self.nodes.clone()),
        }
    }

    async fn sweep(&mut self, node: &Node, is_doomed: &(dyn Fn(&Key) -> bool + Sync)) -> Result<(), Error> {
        let mut connection = Connection::open(&node.endpoint).await?;
        let others = connection.info().await?.keys_by_database().split_off(&1);
        for db in [0].into_iter().chain(others.into_keys()) {
            if db != 0 {
                connection.call(&["SELECT", &db.to_string()]).await?;
            }
            let mut cursor = "0".to_owned();
            loop {
                let page = connection.call(&["SCAN", &cursor, "COUNT", KEYS_PER_SCAN]).await?;
                let [next, names] = page.elements() else { return Err(connection.refused("SCAN", "no cursor".into())) };
                let mut deletions = Vec::new();
                for name in names.elements() {
                    let Reply::Text(name) = name else { continue };
                    let key = Key { db, name: Bytes::copy_from_slice(name) };
                    deletions.extend(is_doomed(&key).then(|| Write::delete(&key)));
                }
                self.apply_all(&deletions).await?;
                cursor = next.text();
                if cursor == "0" {
                    break;
                }
            }
        }
        Ok(())
    }
}
