//! Reading and changing settings by name.

use std::collections::BTreeSet;
use std::fmt;

use crate::error::{SetError, printable};
use crate::field::Durability;
use crate::kind::Kind;
use crate::table::{self, Change, Class, Entry, Settings};

impl Settings {
    /// The names, aliases included, and values that `CONFIG GET` returns.
    pub fn matching(&self, is_match: impl Fn(&str) -> bool) -> Vec<(&'static str, Vec<u8>)> {
        let mut found = Vec::new();
        for entry in table::all().filter(|entry| !matches!(entry.kind, Kind::Directive)) {
            found.extend(entry.names().filter(|&name| is_match(name)).map(|name| (name, self.value(entry))));
        }
        found.sort_unstable();
        found
    }

    /// The settings after a `CONFIG SET`, which applies all of its pairs or none.
    pub fn with_changes(&self, pairs: &[(&[u8], &[u8])], allow_protected: bool) -> Result<Settings, SetError> {
        let mut changed = self.clone();
        let mut seen = BTreeSet::new();
        for &(name, value) in pairs {
            let entry = table::find(name).ok_or_else(|| SetError::Unknown { name: printable(name) })?;
            let outcome = match entry.change {
                Change::Start if self.already_has(entry, value) => Ok(()),
                Change::Start => Err("can't set immutable config".to_owned()),
                Change::Protected if !allow_protected => Err("can't set protected config".to_owned()),
                _ if !seen.insert(entry.name()) => Err("duplicate parameter".to_owned()),
                _ if entry.name() == "dir" => changed.assign(entry, value).and_then(|()| changed.resolve_dir()),
                _ if entry.name() == "durability" => {
                    changed.assign(entry, value).and_then(|()| changed.check_durability())
                }
                _ => changed.assign(entry, value),
            };
            outcome.map_err(|cause| SetError::Refused { name: printable(name), cause })?;
        }
        Ok(changed)
    }

    /// Tools write back all that they have read, changed or not.
    fn already_has(&self, entry: &Entry, value: &[u8]) -> bool {
        !matches!(entry.kind, Kind::Directive) && self.value(entry) == value
    }

    fn check_durability(&self) -> Result<(), String> {
        let is_possible = self.cluster_enabled || self.durability == Durability::Async;
        if is_possible { Ok(()) } else { Err("sync needs cluster-enabled yes".to_owned()) }
    }

    fn resolve_dir(&mut self) -> Result<(), String> {
        self.dir = self.dir.canonicalize().map_err(|_| "No such file or directory")?;
        if self.dir.is_dir() { Ok(()) } else { Err("Not a directory".to_owned()) }
    }

    pub(crate) fn value(&self, entry: &Entry) -> Vec<u8> {
        let Class::Implemented { field, .. } = entry.class else {
            return self.given.get(entry.name()).cloned().flatten().unwrap_or_else(|| Vec::from(entry.default));
        };
        let text = field(self).text();
        match (entry.kind, String::from_utf8_lossy(&text).parse::<u32>()) {
            (Kind::Permissions, Ok(mode)) => format!("{mode:o}").into_bytes(),
            _ => text.clone(),
        }
    }

    pub(crate) fn assign(&mut self, entry: &Entry, value: &[u8]) -> Result<(), String> {
        let (about, default) = (entry.about, entry.default);
        if matches!(entry.kind, Kind::Directive) {
            return Err(format!("{about} is not implemented"));
        }
        let value = entry.kind.canonical(entry.name(), value)?;
        let remembered = match entry.class {
            Class::Implemented { field_mut, .. } => {
                field_mut(self).assign(&value)?;
                None
            }
            Class::Ignored | Class::Collected => Some(value),
            Class::Unimplemented if value == default.as_bytes() => None,
            Class::Unimplemented => return Err(format!("{about} is not implemented; only \"{default}\" is accepted")),
        };
        self.given.insert(entry.name(), remembered);
        Ok(())
    }
}

impl Default for Settings {
    fn default() -> Self {
        let mut settings = Self::blank();
        for entry in table::all().filter(|entry| matches!(entry.class, Class::Implemented { .. })) {
            settings.assign(entry, entry.default.as_bytes()).expect("the table's defaults are valid");
        }
        settings.given.clear();
        settings
    }
}

/// Shows what differs from the defaults, and hides secrets.
impl fmt::Debug for Settings {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut shown = formatter.debug_struct("Settings");
        for entry in table::all().filter(|entry| self.value(entry) != entry.default.as_bytes()) {
            let value = if matches!(entry.kind, Kind::Secret) { b"(hidden)".to_vec() } else { self.value(entry) };
            shown.field(entry.name(), &String::from_utf8_lossy(&value));
        }
        shown.finish_non_exhaustive()
    }
}
