//! The table of settings. Each part holds one class, and adding a setting is one entry.

mod collected;
mod ignored;
mod implemented;
mod unimplemented;

pub use implemented::Settings;

use crate::field::Field;
use crate::kind::Kind;

pub(crate) struct Entry {
    /// The name, then its aliases, with spaces between.
    pub spellings: &'static str,
    pub kind: Kind,
    /// As `CONFIG GET` prints it.
    pub default: &'static str,
    pub change: Change,
    pub class: Class,
    pub about: &'static str,
}

/// When a setting may be given.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Change {
    Start,
    Live,
    /// Live, for the clients that `enable-protected-configs` admits.
    Protected,
}

#[derive(Clone, Copy)]
pub(crate) enum Class {
    Implemented {
        field: fn(&Settings) -> &dyn Field,
        field_mut: fn(&mut Settings) -> &mut dyn Field,
    },
    /// Kept line by line.
    Collected,
    /// Checked and remembered, with no effect.
    Ignored,
    /// Accepted only at its default.
    Unimplemented,
}

impl Entry {
    pub fn names(&self) -> std::str::Split<'static, char> {
        self.spellings.split(' ')
    }

    pub fn name(&self) -> &'static str {
        self.names().next().unwrap_or_default()
    }

    /// Whether Redis reads it as several arguments. It splits a single one again, so quotes inside that count too.
    pub fn takes_several_words(&self) -> bool {
        matches!(self.kind, Kind::Words(_)) && self.name() != "tls-protocols"
    }
}

pub(crate) fn all() -> impl Iterator<Item = &'static Entry> {
    implemented::ENTRIES.iter().chain(collected::ENTRIES).chain(ignored::ENTRIES).chain(unimplemented::ENTRIES)
}

pub(crate) fn find(name: &[u8]) -> Option<&'static Entry> {
    all().find(|entry| entry.names().any(|known| known.as_bytes().eq_ignore_ascii_case(name)))
}

/// Declares settings that have no field, in groups that share an explanation.
macro_rules! without_fields {
    ($class:ident; $($about:literal { $($names:literal: $kind:expr, $default:literal, $change:ident;)* })*) => {
        pub(super) static ENTRIES: &[super::Entry] = &[$($(super::Entry {
            spellings: $names,
            kind: $kind,
            default: $default,
            change: super::Change::$change,
            class: super::Class::$class,
            about: $about,
        },)*)*];
    };
}

use without_fields;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_are_unique_and_defaults_are_canonical() {
        let mut seen = std::collections::BTreeSet::new();
        for entry in all() {
            assert!(entry.names().all(|name| seen.insert(name)), "{} is repeated", entry.spellings);
            let mut settings = Settings::default();
            let outcome = settings.assign(entry, entry.default.as_bytes());
            assert_eq!(outcome.is_err(), matches!(entry.kind, Kind::Directive), "{}", entry.name());
            assert_eq!(settings.value(entry), entry.default.as_bytes(), "{}", entry.name());
        }
    }
}
