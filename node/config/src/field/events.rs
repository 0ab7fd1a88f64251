//! The letters of `notify-keyspace-events`.

use super::Field;

/// In the order that `CONFIG GET` prints them. `A` stands for the first [`IN_ALL`].
const LETTERS: &[u8] = b"g$lshzxetdnKEm";
const IN_ALL: usize = 10;

/// What happened to a key, as notifications divide it. Each has the position of its letter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Change {
    Generic,
    String,
    List,
    Set,
    Hash,
    SortedSet,
    Expired,
    Evicted,
    Stream,
    Created = 10,
    Missed = 13,
}

/// Which notifications are published.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Events(u16);

impl Events {
    const ALL: u16 = (1 << IN_ALL) - 1;
    const BY_KEY: u16 = 1 << 11;
    const BY_EVENT: u16 = 1 << 12;

    #[inline]
    pub fn include(self, change: Change) -> bool {
        self.0 & (1 << change as u16) != 0 && (self.by_key() || self.by_event())
    }

    /// Whether there is a channel for each key, which carries the events' names.
    #[inline]
    pub fn by_key(self) -> bool {
        self.0 & Self::BY_KEY != 0
    }

    /// Whether there is a channel for each event, which carries the keys.
    #[inline]
    pub fn by_event(self) -> bool {
        self.0 & Self::BY_EVENT != 0
    }
}

impl Field for Events {
    fn assign(&mut self, value: &[u8]) -> Result<(), &'static str> {
        let bits = |letter: &u8| match letter {
            b'A' => Some(Self::ALL),
            _ => LETTERS.iter().position(|known| known == letter).map(|position| 1 << position),
        };
        let all = value.iter().try_fold(0, |all, letter| Some(all | bits(letter)?));
        self.0 = all.ok_or("Invalid event class character. Use 'Ag$lshzxeKEtmdn'.")?;
        Ok(())
    }

    fn text(&self) -> Vec<u8> {
        let (mut text, skipped) = if self.0 & Self::ALL == Self::ALL { (vec![b'A'], IN_ALL) } else { (vec![], 0) };
        text.extend((skipped..LETTERS.len()).filter(|position| self.0 & (1 << position) != 0).map(|at| LETTERS[at]));
        text
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn letters_select_changes_and_print_in_order() {
        let mut events = Events::default();
        events.assign(b"EKnlg").unwrap();
        assert_eq!(events.text(), b"glnKE");
        assert!(events.include(Change::List) && events.include(Change::Created) && !events.include(Change::Missed));
        events.assign(b"mEA").unwrap();
        assert_eq!(events.text(), b"AEm");
        events.assign(b"A").unwrap();
        assert!(!events.include(Change::List), "there is no channel to publish on");
    }
}
