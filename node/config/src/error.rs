//! Why settings were refused. No error quotes a setting's value, which may be a password.

use crate::table;

/// Why the node cannot start with the settings it was given.
#[derive(Debug, thiserror::Error)]
#[error("{place}: {cause}")]
pub struct LoadError {
    place: String,
    cause: String,
}

impl LoadError {
    pub(crate) fn new(place: &str, cause: impl Into<String>) -> Self {
        Self { place: place.to_owned(), cause: cause.into() }
    }
}

/// Why `CONFIG SET` changed nothing. Displays as the reply, without the leading `ERR `.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SetError {
    #[error("Unknown option or number of arguments for CONFIG SET - '{name}'")]
    Unknown { name: String },
    #[error("CONFIG SET failed (possibly related to argument '{name}') - {cause}")]
    Refused { name: String, cause: String },
}

/// A client's text, cut short and kept to one line.
pub(crate) fn printable(text: &[u8]) -> String {
    String::from_utf8_lossy(&text[..text.len().min(128)]).replace(char::is_control, " ")
}

/// Repeats the word only if it resembles a name, since a stray word may be a password on the wrong line.
pub(crate) fn unknown_name(word: &[u8]) -> String {
    let word = printable(word).to_lowercase();
    let word = word.split(['=', ':', ' ']).next().unwrap_or_default();
    let names = table::all().flat_map(|entry| entry.names()).chain(["include"]);
    let (distance, nearest) =
        names.map(|name| (strsim::damerau_levenshtein(word, name), name)).min().unwrap_or_default();
    match distance {
        0 => format!("put only a space between '{nearest}' and its value"),
        1..=3 => format!("unknown setting '{word}'; the nearest valid name is '{nearest}'"),
        _ => format!("unknown setting; the nearest valid name is '{nearest}'"),
    }
}
