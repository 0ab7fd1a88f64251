//! The lines that are collected instead of setting a value: `user`, `rename-command` and `sentinel`.

use crate::sentinel::SENTINEL;
use crate::table::Settings;

pub(crate) const USER: &str = "user";

#[derive(Clone)]
pub struct Directive {
    pub(crate) name: &'static str,
    /// What follows the name: at least one word for `user`, and two for `rename-command`.
    pub words: Vec<Vec<u8>>,
    /// Where it was given, for error messages.
    pub place: String,
}

impl Directive {
    pub(crate) fn new(name: &'static str, words: &[Vec<u8>], place: &str) -> Result<Self, &'static str> {
        match (name, words.len()) {
            (USER, 0) => Err("a name is missing"),
            (USER | SENTINEL, _) | (_, 2) => Ok(Self { name, words: words.to_vec(), place: place.to_owned() }),
            _ => Err("takes a command and its new name"),
        }
    }

    /// Its place without the number of the line or option.
    pub fn source(&self) -> &str {
        self.place.trim_end_matches(|letter: char| letter.is_ascii_digit())
    }
}

impl Settings {
    /// The lines with this name, in the order given.
    pub fn directives(&self, name: &'static str) -> impl Iterator<Item = &Directive> {
        self.collected.iter().filter(move |directive| directive.name == name)
    }

    /// These settings with other `user` lines, each a name and its rules.
    pub fn with_users(&self, users: Vec<Vec<Vec<u8>>>) -> Self {
        let mut changed = self.clone();
        changed.collected.retain(|directive| directive.name != USER);
        changed.collected.extend(users.into_iter().map(|words| Directive { name: USER, words, place: String::new() }));
        changed
    }
}
