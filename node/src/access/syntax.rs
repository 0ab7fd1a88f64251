//! The words of ACL rules, and what can be wrong with them.

use slotwise_config::{ChannelDefault, Settings};

use crate::dispatch::{Args, CommandTable, Error, quoted};

/// What the meaning of a rule depends on.
#[derive(Clone, Copy)]
pub struct Vocabulary<'a> {
    pub commands: &'a CommandTable,
    /// New users and selectors start with every channel.
    pub grants_channels: bool,
}

impl<'a> Vocabulary<'a> {
    pub fn new(settings: &Settings, commands: &'a CommandTable) -> Self {
        Self { commands, grants_channels: settings.acl_pubsub_default == ChannelDefault::All }
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, thiserror::Error)]
pub enum RuleError {
    #[error("Syntax error")]
    Syntax,
    #[error("Unknown command or category name in ACL")]
    UnknownCommand,
    #[error("Allowing first-arg of a subcommand is not supported")]
    ArgumentOfSubcommand,
    #[error(
        "Adding a pattern after the * pattern (or the 'allkeys' flag) is not valid and does not have any effect. \
         Try 'resetkeys' to start with an empty list of patterns"
    )]
    AfterAllKeys,
    #[error(
        "Adding a pattern after the * pattern (or the 'allchannels' flag) is not valid and does not have any effect. \
         Try 'resetchannels' to start with an empty list of channels"
    )]
    AfterAllChannels,
    #[error("The password you are trying to remove from the user does not exist")]
    NoSuchPassword,
    #[error("The password hash must be exactly 64 characters and contain only lowercase hexadecimal characters")]
    BadHash,
    #[error("The provided database ID is out of range")]
    DatabaseOutOfRange,
}

/// Why a user's definition was refused.
#[derive(Debug)]
pub enum Fault {
    Name(&'static str),
    /// The word that opens the selector.
    Unclosed(Vec<u8>),
    Rule(Vec<u8>, RuleError),
}

impl Fault {
    pub fn to_reply(&self) -> Error {
        Error::new(match self {
            Self::Name(cause) => (*cause).to_owned(),
            Self::Unclosed(word) => format!("Unmatched parenthesis in acl selector starting at '{}'.", quoted(word)),
            Self::Rule(rule, cause) => format!("Error in ACL SETUSER modifier '{}': {cause}", quoted(rule)),
        })
    }

    /// For a file. It repeats only a rule about a command, since any other word may be a password.
    pub fn without_secrets(&self) -> String {
        match self {
            Self::Name(cause) => (*cause).to_owned(),
            Self::Unclosed(_) => "Unmatched parenthesis in selector definition".to_owned(),
            Self::Rule(rule, cause @ RuleError::UnknownCommand) => {
                format!("Error in applying operation '{}': {cause}", quoted(rule).escape_debug())
            }
            Self::Rule(_, cause) => cause.to_string(),
        }
    }
}

/// Whether it can be written to a file and read back as one word.
pub fn is_one_word(text: &[u8]) -> bool {
    !text.iter().any(|byte| byte.is_ascii_whitespace() || matches!(*byte, 0 | 0x0b))
}

pub fn words(text: &[u8]) -> Vec<&[u8]> {
    text.split(u8::is_ascii_whitespace).filter(|word| !word.is_empty()).collect()
}

pub fn user_name(name: &[u8]) -> Result<&str, Fault> {
    if !is_one_word(name) {
        return Err(Fault::Name("Usernames can't contain spaces or null characters"));
    }
    let text = std::str::from_utf8(name).ok().filter(|text| !text.is_empty());
    text.ok_or(Fault::Name("Usernames must be UTF-8 text, and can't be empty"))
}

/// Makes one rule of each selector, which may be spread over several words.
pub fn rules(words: Args<'_>) -> Result<Vec<Vec<u8>>, Fault> {
    let mut rules = Vec::new();
    let mut rest = words.iter().copied();
    while let Some(first) = rest.next() {
        let mut rule = first.to_vec();
        while rule.starts_with(b"(") && !rule.ends_with(b")") {
            rule.push(b' ');
            rule.extend_from_slice(rest.next().ok_or_else(|| Fault::Unclosed(first.to_vec()))?);
        }
        rules.push(rule);
    }
    Ok(rules)
}
