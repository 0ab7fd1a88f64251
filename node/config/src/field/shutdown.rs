//! The value of `shutdown-on-sigint` and `shutdown-on-sigterm`.

use super::Field;

const NAMES: [&str; 6] = ["save", "nosave", "now", "force", "safe", "failover"];

/// The options of `SHUTDOWN` that a signal stands for.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct ShutdownFlags {
    /// `None` leaves it to the save rules.
    pub save: Option<bool>,
    pub now: bool,
    pub force: bool,
    pub safe: bool,
    pub failover: bool,
}

impl Field for ShutdownFlags {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let text = String::from_utf8_lossy(value).to_ascii_lowercase();
        let words: Vec<&str> = text.split(' ').collect();
        if !words.iter().all(|word| *word == "default" || NAMES.contains(word)) {
            return Err("argument(s) must be one of the following: default, save, nosave, now, force, safe, failover");
        }
        let [save, nosave, now, force, safe, failover] = NAMES.map(|name| words.contains(&name));
        if save && nosave {
            return Err("shutdown options SAVE and NOSAVE can't be used simultaneously");
        }
        *self = Self { save: (save || nosave).then_some(save), now, force, safe, failover };
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        let flags = [self.save == Some(true), self.save == Some(false), self.now, self.force, self.safe, self.failover];
        let names: Vec<&str> =
            NAMES.into_iter().zip(flags).filter(|(_, is_set)| *is_set).map(|(name, _)| name).collect();
        if names.is_empty() { b"default".to_vec() } else { names.join(" ").into_bytes() }
    }
}
