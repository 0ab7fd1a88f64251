//! Users in files: the ACL file, and `user` lines in the config file.

use std::fs::File;
use std::io::{self, Read, Write};
use std::path::Path;

use parking_lot::Mutex;
use slotwise_config::{Directive, Settings};
use tracing::warn;

use super::rules::Rules;
use super::syntax::{self, Vocabulary};
use super::{Access, DEFAULT_NAME, Roster, close_clients};
use crate::dispatch::{Args, CommandTable, Context, Error, Result};
use crate::files::replace_file;

/// Room for some 100,000 users. This stops a device or a data file given by mistake.
const MAX_FILE_BYTES: usize = 32 << 20;

const NO_FILE: Error = Error::fixed(
    "ERR This instance is not configured to use an ACL file. Set aclfile, or keep users in the config file with \
     CONFIG REWRITE.",
);

/// Orders loads and saves, so that the file and the users end up as the last of them left them.
static FILE_TURN: Mutex<()> = Mutex::new(());

pub(super) fn roster_at_start(settings: &Settings, commands: &CommandTable) -> std::result::Result<Roster, String> {
    let vocabulary = Vocabulary::new(settings, commands);
    let lines: Vec<&Directive> = settings.directives("user").collect();
    let roster = match (&settings.aclfile, lines.first()) {
        (Some(_), Some(line)) => Err(format!("{}: users go in the config file or in aclfile, not both", line.place)),
        (Some(path), None) => read(path, vocabulary),
        (None, _) => from_directives(&lines, vocabulary),
    };
    Ok(with_default_user(roster?, settings, vocabulary))
}

/// `ACL LOAD`. A file with any fault changes nothing.
pub fn load_file(context: &mut Context<'_>) -> Result {
    let (node, settings) = (context.node, context.settings);
    let path = settings.aclfile.as_deref().ok_or(NO_FILE)?;
    let vocabulary = Vocabulary::new(settings, &node.commands);
    let _turn = FILE_TURN.lock();
    let roster = read(path, vocabulary).map_err(|cause| Error::new(format_args!("{cause}. No user was changed")))?;
    node.access.replace_all(with_default_user(roster, settings, vocabulary));
    close_clients(context, |_| true);
    Ok(())
}

/// `ACL SAVE`.
pub fn save_file(context: &Context<'_>) -> Result {
    let path = context.settings.aclfile.as_deref().ok_or(NO_FILE)?;
    let _turn = FILE_TURN.lock();
    let mut contents = Vec::new();
    for user in context.node.access.users() {
        contents.extend(user.line());
        contents.push(b'\n');
    }
    check_size(&contents).and_then(|()| replace_file(path, |file| file.write_all(&contents))).map_err(|cause| {
        warn!("Cannot save the ACL file {}: {cause}", path.display());
        Error::new(format_args!("There was an error trying to save the ACLs: {cause}"))
    })
}

impl Access {
    /// The settings for `CONFIG REWRITE`: these, with a `user` line for each user that no other setting accounts for.
    pub fn with_user_lines(&self, settings: &Settings, commands: &CommandTable) -> Settings {
        let implied = Rules::of_default_user(&settings.requirepass, Vocabulary::new(settings, commands)).words();
        let declares_default = settings.directives("user").any(|line| line.words[0] == DEFAULT_NAME.as_bytes());
        let mut lines = Vec::new();
        for user in self.users().into_iter().filter(|_| settings.aclfile.is_none()) {
            let mut words = user.rules().words();
            // A needless line for the default user would outvote a later change of `requirepass` in the file.
            if user.name != DEFAULT_NAME || declares_default || words != implied {
                words.insert(0, user.name.clone().into_bytes());
                lines.push(words);
            }
        }
        settings.with_users(lines)
    }
}

fn with_default_user(mut roster: Roster, settings: &Settings, vocabulary: Vocabulary<'_>) -> Roster {
    let implied = || Rules::of_default_user(&settings.requirepass, vocabulary);
    let is_open = roster.entry(DEFAULT_NAME.to_owned()).or_insert_with(implied).is_open();
    if is_open && !settings.requirepass.is_empty() {
        warn!("requirepass has no effect, because the default user is declared with nopass");
    }
    roster
}

/// A later file may declare a user again, as `CONFIG REWRITE` does for those of an included one.
fn from_directives(lines: &[&Directive], vocabulary: Vocabulary<'_>) -> std::result::Result<Roster, String> {
    let mut roster = Roster::new();
    for neighbours in lines.chunk_by(|one, next| one.source() == next.source()) {
        let mut declared = Roster::new();
        for line in neighbours {
            let words: Vec<&[u8]> = line.words.iter().map(Vec::as_slice).collect();
            declare(&mut declared, &words, vocabulary).map_err(|cause| format!("{}: {cause}", line.place))?;
        }
        roster.extend(declared);
    }
    Ok(roster)
}

fn read(path: &Path, vocabulary: Vocabulary<'_>) -> std::result::Result<Roster, String> {
    let mut contents = Vec::new();
    File::open(path)
        .and_then(|file| file.take(MAX_FILE_BYTES as u64 + 1).read_to_end(&mut contents))
        .and_then(|_| check_size(&contents))
        .map_err(|cause| format!("cannot read the ACL file {}: {cause}", path.display()))?;
    parse(&contents, vocabulary).map_err(|cause| format!("{}:{cause}", path.display()))
}

/// An error starts with its line number.
pub(super) fn parse(contents: &[u8], vocabulary: Vocabulary<'_>) -> std::result::Result<Roster, String> {
    let mut roster = Roster::new();
    let text = contents.strip_prefix("\u{feff}".as_bytes()).unwrap_or(contents);
    for (index, line) in text.split(|byte| *byte == b'\n').enumerate() {
        let words = syntax::words(line);
        if words.first().is_some_and(|first| !first.starts_with(b"#")) {
            let is_user = words[0].eq_ignore_ascii_case(b"user");
            let definition = if is_user { &words[1..] } else { &words[..0] };
            declare(&mut roster, definition, vocabulary).map_err(|cause| format!("{}: {cause}", index + 1))?;
        }
    }
    Ok(roster)
}

/// `definition` is a name, then rules.
fn declare(roster: &mut Roster, definition: Args<'_>, vocabulary: Vocabulary<'_>) -> std::result::Result<(), String> {
    let Some((name, words)) = definition.split_first() else {
        return Err("the line should start with user keyword followed by the username".to_owned());
    };
    let name = syntax::user_name(name).map_err(|fault| fault.without_secrets())?;
    let mut rules = Rules::new(vocabulary);
    rules.apply_all(words, vocabulary).map_err(|fault| fault.without_secrets())?;
    match roster.insert(name.to_owned(), rules) {
        Some(_) => Err(format!("Duplicate user '{}' found", name.escape_debug())),
        None => Ok(()),
    }
}

fn check_size(contents: &[u8]) -> io::Result<()> {
    if contents.len() > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {MAX_FILE_BYTES} bytes")));
    }
    Ok(())
}
