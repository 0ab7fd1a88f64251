//! All that is said of one user: whether it is on, its passwords and its selectors.

use sha2::{Digest, Sha256};
use slotwise_resp::number::hexadecimal;
use subtle::{Choice, ConstantTimeEq};

use super::demand::{Demand, Denial};
use super::selector::Selector;
use super::syntax::{self, Fault, RuleError, Vocabulary};
use crate::dispatch::{Args, Argument};

pub type PasswordHash = [u8; 32];

pub fn hash_password(password: &[u8]) -> PasswordHash {
    Sha256::digest(password).into()
}

#[derive(Clone)]
pub struct Rules {
    is_enabled: bool,
    takes_any_password: bool,
    passwords: Vec<PasswordHash>,
    pub root: Selector,
    /// The selectors in parentheses.
    pub others: Vec<Selector>,
}

impl Rules {
    /// A user that is off, and may run nothing.
    pub(super) fn new(vocabulary: Vocabulary<'_>) -> Self {
        let root = Selector::new(vocabulary);
        Self { is_enabled: false, takes_any_password: false, passwords: Vec::new(), root, others: Vec::new() }
    }

    /// The default user, where nothing but `requirepass` defines it.
    pub(super) fn of_default_user(password: &[u8], vocabulary: Vocabulary<'_>) -> Self {
        let mut rules = Self { is_enabled: true, root: Selector::unrestricted(vocabulary), ..Self::new(vocabulary) };
        rules.require_password(password);
        rules
    }

    /// Makes this the only password. An empty one asks for none.
    pub(super) fn require_password(&mut self, password: &[u8]) {
        self.forget_passwords(password.is_empty());
        if !password.is_empty() {
            self.add_password(hash_password(password));
        }
    }

    pub(super) fn revoke_commands(&mut self) {
        self.others.clear();
        self.root.revoke_commands();
    }

    /// After an error, some of the rules have been applied.
    pub(super) fn apply_all(&mut self, words: Args<'_>, vocabulary: Vocabulary<'_>) -> Result<(), Fault> {
        for rule in syntax::rules(words)? {
            if let Err(cause) = self.apply(&rule, vocabulary) {
                return Err(Fault::Rule(rule, cause));
            }
        }
        Ok(())
    }

    fn apply(&mut self, rule: &[u8], vocabulary: Vocabulary<'_>) -> Result<(), RuleError> {
        match rule {
            [] => {}
            [b'>', password @ ..] => self.add_password(hash_password(password)),
            [b'#', digits @ ..] => self.add_password(parse_hash(digits)?),
            [b'<', password @ ..] => self.remove_password(hash_password(password))?,
            [b'!', digits @ ..] => self.remove_password(parse_hash(digits)?)?,
            [b'(', inside @ .., b')'] => self.others.push(Selector::parse(inside, vocabulary)?),
            _ if rule.is("on") || rule.is("off") => self.is_enabled = rule.is("on"),
            _ if rule.is("nopass") || rule.is("resetpass") => self.forget_passwords(rule.is("nopass")),
            _ if rule.is("clearselectors") => self.others.clear(),
            _ if rule.is("reset") => *self = Self::new(vocabulary),
            // Files from Redis have these. Every payload is checked here, whoever sends it.
            _ if rule.is("sanitize-payload") || rule.is("skip-sanitize-payload") => {}
            _ => self.root.apply(rule, vocabulary)?,
        }
        Ok(())
    }

    fn forget_passwords(&mut self, takes_any: bool) {
        self.passwords.clear();
        self.takes_any_password = takes_any;
    }

    fn add_password(&mut self, hash: PasswordHash) {
        self.takes_any_password = false;
        if !self.passwords.contains(&hash) {
            self.passwords.push(hash);
        }
    }

    fn remove_password(&mut self, hash: PasswordHash) -> Result<(), RuleError> {
        let index = self.passwords.iter().position(|known| *known == hash).ok_or(RuleError::NoSuchPassword)?;
        self.passwords.remove(index);
        Ok(())
    }

    pub(super) fn takes_any_password(&self) -> bool {
        self.takes_any_password
    }

    pub(super) fn is_enabled(&self) -> bool {
        self.is_enabled
    }

    pub(super) fn is_open(&self) -> bool {
        self.is_enabled && self.takes_any_password
    }

    pub(super) fn admits(&self, hash: &PasswordHash) -> bool {
        let is_known = self.passwords.iter().fold(Choice::from(0u8), |found, known| found | known[..].ct_eq(&hash[..]));
        self.is_enabled && (self.takes_any_password || bool::from(is_known))
    }

    pub(super) fn selectors(&self) -> impl Iterator<Item = &Selector> {
        std::iter::once(&self.root).chain(&self.others)
    }

    pub(super) fn is_unrestricted(&self) -> bool {
        self.selectors().any(Selector::is_unrestricted)
    }

    /// One selector must allow the whole request. If none does, the one that came nearest gives the reason.
    pub(super) fn denial(&self, demand: &Demand<'_>) -> Option<Denial> {
        let mut nearest = None;
        for selector in self.selectors() {
            nearest = std::cmp::max(nearest, Some(selector.denial(demand)?));
        }
        nearest
    }

    pub fn flags(&self) -> Vec<&'static str> {
        let mut flags = vec![if self.is_enabled { "on" } else { "off" }];
        flags.extend(self.takes_any_password.then_some("nopass"));
        flags
    }

    pub fn password_hashes(&self) -> Vec<String> {
        self.passwords.iter().map(|hash| hexadecimal(hash)).collect()
    }

    /// The rules that make a new user into this one.
    pub(super) fn words(&self) -> Vec<Vec<u8>> {
        let mut words: Vec<Vec<u8>> = self.flags().into_iter().map(|flag| flag.as_bytes().to_vec()).collect();
        words.extend(self.password_hashes().iter().map(|hash| format!("#{hash}").into_bytes()));
        words.extend(self.root.words());
        for selector in &self.others {
            words.push([b"(".as_slice(), selector.words().join(&b' ').as_slice(), b")".as_slice()].concat());
        }
        words
    }
}

fn parse_hash(digits: &[u8]) -> Result<PasswordHash, RuleError> {
    let value = |digit: u8| match digit {
        b'0'..=b'9' => Some(digit - b'0'),
        b'a'..=b'f' => Some(digit - b'a' + 10),
        _ => None,
    };
    let bytes: Option<Vec<u8>> =
        digits.chunks(2).map(|pair| Some(value(pair[0])? * 16 + value(*pair.get(1)?)?)).collect();
    bytes.and_then(|bytes| PasswordHash::try_from(bytes).ok()).ok_or(RuleError::BadHash)
}
