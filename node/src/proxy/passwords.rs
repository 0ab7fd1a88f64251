//! The passwords that clients have logged in with, so that links to other nodes can log in as the same users.
//!
//! They are kept by user, not by client. A client that logged in before its password was replaced stays logged in, as
//! on any server, and is then served through the password that a later client has given.

use foldhash::HashMap;
use parking_lot::Mutex;

use crate::access::User;
use crate::node::Node;

#[derive(Default)]
pub struct Passwords(Mutex<HashMap<String, Vec<Vec<u8>>>>);

impl Passwords {
    /// Keeps it only if the user needs a password, and this is one.
    pub fn remember(&self, node: &Node, user: &User, password: &[u8]) {
        let mut by_user = self.0.lock();
        let is_known = by_user.get(&user.name).is_some_and(|known| known.iter().any(|each| each == password));
        if !is_known && user.admits(password) && !user.admits(b"") {
            by_user.retain(|name, _| node.access.has_user(name.as_bytes()));
            let known = by_user.entry(user.name.clone()).or_default();
            known.retain(|each| user.admits(each));
            known.push(password.to_vec());
        }
    }

    /// Any that is valid here. Nodes differ during a rotation, so the next attempt should not pick the same.
    pub fn pick(&self, node: &Node, user: &User) -> Vec<u8> {
        let mut valid = self.0.lock().get(&user.name).cloned().unwrap_or_default();
        valid.extend((user.name == "default").then(|| node.settings().requirepass.clone()));
        valid.retain(|password| user.admits(password));
        fastrand::choice(valid).unwrap_or_default()
    }
}
