//! One set of commands, keys, channels and databases that may be used together.

use std::collections::BTreeSet;

use slotwise_resp::glob;
use slotwise_resp::number::parse_integer;

use super::command_rules::CommandRules;
use super::demand::{Demand, Denial, Reason, Rights};
use super::syntax::{self, RuleError, Vocabulary, is_one_word};
use crate::dispatch::{Argument, Spec};

const EVERYTHING: &[u8] = b"*";

#[derive(Clone)]
pub struct Selector {
    commands: CommandRules,
    /// A `*` with both rights stands alone.
    keys: Vec<(Vec<u8>, Rights)>,
    /// A `*` stands alone.
    channels: Vec<Vec<u8>>,
    /// `None` for all.
    databases: Option<BTreeSet<u32>>,
}

impl Selector {
    pub(super) fn new(vocabulary: Vocabulary<'_>) -> Self {
        let channels = if vocabulary.grants_channels { vec![EVERYTHING.to_vec()] } else { Vec::new() };
        Self { commands: CommandRules::new(false, vocabulary.commands), keys: Vec::new(), channels, databases: None }
    }

    pub(super) fn unrestricted(vocabulary: Vocabulary<'_>) -> Self {
        Self {
            commands: CommandRules::new(true, vocabulary.commands),
            keys: vec![(EVERYTHING.to_vec(), Rights::all())],
            channels: vec![EVERYTHING.to_vec()],
            databases: None,
        }
    }

    /// From what is between the parentheses.
    pub(super) fn parse(text: &[u8], vocabulary: Vocabulary<'_>) -> Result<Self, RuleError> {
        let mut selector = Self::new(vocabulary);
        for rule in syntax::words(text) {
            // Read back from a file, such a rule would end the selector.
            if rule.ends_with(b")") {
                return Err(RuleError::Syntax);
            }
            selector.apply(rule, vocabulary)?;
        }
        Ok(selector)
    }

    pub(super) fn apply(&mut self, rule: &[u8], vocabulary: Vocabulary<'_>) -> Result<(), RuleError> {
        match rule {
            [b'+', name @ ..] => self.commands.apply(true, name, vocabulary.commands)?,
            [b'-', name @ ..] => self.commands.apply(false, name, vocabulary.commands)?,
            [b'~', pattern @ ..] => self.add_keys(pattern, Rights::all())?,
            [b'%', rest @ ..] => {
                let mut parts = rest.splitn(2, |byte| *byte == b'~');
                let rights = parse_rights(parts.next().unwrap_or_default())?;
                self.add_keys(parts.next().unwrap_or_default(), rights)?;
            }
            [b'&', pattern @ ..] => self.add_channels(pattern)?,
            [b'd' | b'D', b'b' | b'B', b'=', list @ ..] => self.databases = Some(parse_databases(list)?),
            _ if rule.is("allcommands") => self.commands.set_all(true),
            _ if rule.is("nocommands") => self.commands.set_all(false),
            _ if rule.is("allkeys") => self.add_keys(EVERYTHING, Rights::all())?,
            _ if rule.is("resetkeys") => self.keys.clear(),
            _ if rule.is("allchannels") => self.add_channels(EVERYTHING)?,
            _ if rule.is("resetchannels") => self.channels.clear(),
            _ if rule.is("alldbs") => self.databases = None,
            _ if rule.is("resetdbs") => self.databases = Some(BTreeSet::new()),
            _ => return Err(RuleError::Syntax),
        }
        Ok(())
    }

    pub(super) fn revoke_commands(&mut self) {
        self.commands.set_all(false);
    }

    fn add_keys(&mut self, pattern: &[u8], rights: Rights) -> Result<(), RuleError> {
        if self.covers_all_keys(Rights::all()) && (pattern != EVERYTHING || !rights.is_all()) {
            return Err(RuleError::AfterAllKeys);
        }
        if !is_one_word(pattern) {
            return Err(RuleError::Syntax);
        }
        match self.keys.iter().position(|(known, _)| known.as_slice() == pattern) {
            Some(index) => self.keys[index].1 |= rights,
            None => self.keys.push((pattern.to_vec(), rights)),
        }
        if self.covers_all_keys(Rights::all()) {
            self.keys.retain(|(known, _)| known.as_slice() == EVERYTHING);
        }
        Ok(())
    }

    fn add_channels(&mut self, pattern: &[u8]) -> Result<(), RuleError> {
        if pattern == EVERYTHING {
            self.channels.clear();
        } else if self.has_all_channels() {
            return Err(RuleError::AfterAllChannels);
        } else if !is_one_word(pattern) {
            return Err(RuleError::Syntax);
        }
        if !self.channels.iter().any(|known| known.as_slice() == pattern) {
            self.channels.push(pattern.to_vec());
        }
        Ok(())
    }

    fn covers_all_keys(&self, needed: Rights) -> bool {
        self.keys.iter().any(|(pattern, rights)| pattern.as_slice() == EVERYTHING && rights.contains(needed))
    }

    fn has_all_channels(&self) -> bool {
        self.channels.first().is_some_and(|pattern| pattern.as_slice() == EVERYTHING)
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        let has_all_data = self.covers_all_keys(Rights::all()) && self.databases.is_none();
        has_all_data && self.has_all_channels() && self.commands.allows_all()
    }

    /// Whether it lets this command read every key of a database.
    pub(super) fn reads_all_keys_with(&self, spec: &Spec, db: u32) -> bool {
        let has_database = self.databases.as_ref().is_none_or(|allowed| allowed.contains(&db));
        has_database && self.commands.allows(spec, &[]) && self.covers_all_keys(Rights::READ)
    }

    fn allows_key(&self, key: &[u8], needed: Rights) -> bool {
        let matches = |pattern: &[u8]| pattern == EVERYTHING || glob::matches(pattern, key);
        self.keys.iter().any(|(pattern, rights)| rights.contains(needed) && matches(pattern))
    }

    /// A pattern to subscribe to must be one of ours, letter for letter.
    pub(super) fn allows_channel(&self, name: &[u8], is_pattern: bool) -> bool {
        let matches = |pattern: &[u8]| if is_pattern { pattern == name } else { glob::matches(pattern, name) };
        self.has_all_channels() || self.channels.iter().any(|pattern| matches(pattern))
    }

    pub(super) fn denial(&self, demand: &Demand<'_>) -> Option<Denial> {
        if let Some(index) = self.databases.as_ref().and_then(|allowed| demand.database_outside(allowed)) {
            return Some(Denial { reason: Reason::Database, index });
        }
        if !self.commands.allows(demand.spec, demand.args) {
            return Some(Denial { reason: Reason::Command, index: 0 });
        }
        if let Some(index) = demand.key_outside(|key, needed| self.allows_key(key, needed)) {
            return Some(Denial { reason: Reason::Key, index });
        }
        let index = demand.channel_outside(|name, is_pattern| self.allows_channel(name, is_pattern))?;
        Some(Denial { reason: Reason::Channel, index })
    }

    /// As `ACL GETUSER` shows them.
    pub fn fields(&self) -> [(&'static str, Vec<u8>); 4] {
        let databases = match &self.databases {
            None => b"alldbs".to_vec(),
            Some(allowed) => database_word(allowed).unwrap_or_default(),
        };
        [
            ("commands", self.commands.words().join(&b' ')),
            ("keys", self.key_words().join(&b' ')),
            ("channels", self.channel_words().join(&b' ')),
            ("databases", databases),
        ]
    }

    /// The rules that make a new selector into this one, whatever `acl-pubsub-default` is.
    pub(super) fn words(&self) -> Vec<Vec<u8>> {
        let mut words = self.key_words();
        if !self.has_all_channels() {
            words.push(b"resetchannels".to_vec());
        }
        words.extend(self.channel_words());
        if let Some(allowed) = &self.databases {
            words.push(database_word(allowed).unwrap_or_else(|| b"resetdbs".to_vec()));
        }
        words.extend(self.commands.words());
        words
    }

    fn key_words(&self) -> Vec<Vec<u8>> {
        let prefix = |rights: Rights| match (rights.contains(Rights::READ), rights.contains(Rights::WRITE)) {
            (true, true) => "~",
            (true, false) => "%R~",
            (false, _) => "%W~",
        };
        self.keys.iter().map(|(pattern, rights)| [prefix(*rights).as_bytes(), pattern.as_slice()].concat()).collect()
    }

    fn channel_words(&self) -> Vec<Vec<u8>> {
        self.channels.iter().map(|pattern| [b"&".as_slice(), pattern.as_slice()].concat()).collect()
    }
}

fn database_word(databases: &BTreeSet<u32>) -> Option<Vec<u8>> {
    let numbers: Vec<String> = databases.iter().map(u32::to_string).collect();
    (!numbers.is_empty()).then(|| format!("db={}", numbers.join(",")).into_bytes())
}

fn parse_rights(letters: &[u8]) -> Result<Rights, RuleError> {
    let mut rights = Rights::empty();
    for letter in letters {
        rights |= match letter.to_ascii_uppercase() {
            b'R' => Rights::READ,
            b'W' => Rights::WRITE,
            _ => return Err(RuleError::Syntax),
        };
    }
    if rights.is_empty() { Err(RuleError::Syntax) } else { Ok(rights) }
}

fn parse_databases(list: &[u8]) -> Result<BTreeSet<u32>, RuleError> {
    list.split(|byte| *byte == b',').map(parse_database).collect()
}

fn parse_database(text: &[u8]) -> Result<u32, RuleError> {
    let number = parse_integer(text).ok_or(RuleError::Syntax)?;
    if (0..=i64::from(i32::MAX)).contains(&number) { Ok(number as u32) } else { Err(RuleError::DatabaseOutOfRange) }
}
