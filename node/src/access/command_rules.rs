//! Which commands a selector allows.

use super::syntax::{RuleError, is_one_word};
use crate::dispatch::{Args, Category, CommandTable, Spec};

/// In any letter case, without the `@`.
pub fn category_named(name: &[u8]) -> Option<Category> {
    Category::from_name(&std::str::from_utf8(name).ok()?.to_ascii_uppercase())
}

#[derive(Clone)]
pub struct CommandRules {
    /// By the command's number.
    allowed: Vec<bool>,
    /// Commands, by number, that are allowed with this first argument.
    first_arguments: Vec<(usize, Vec<u8>)>,
    /// The rules that led here: `+@all` or `-@all`, then those that no later one has replaced.
    words: Vec<Vec<u8>>,
}

impl CommandRules {
    pub fn new(allows_all: bool, table: &CommandTable) -> Self {
        let mut rules = Self { allowed: vec![false; table.len()], first_arguments: Vec::new(), words: Vec::new() };
        rules.set_all(allows_all);
        rules
    }

    pub fn set_all(&mut self, is_allowed: bool) {
        self.allowed.fill(is_allowed);
        self.first_arguments.clear();
        self.words = vec![signed(is_allowed, b"@all")];
    }

    /// `name` is `@category`, `command`, `command|subcommand` or `command|argument`.
    pub fn apply(&mut self, is_allowed: bool, name: &[u8], table: &CommandTable) -> Result<(), RuleError> {
        let lowered = name.to_ascii_lowercase();
        let name = lowered.as_slice();
        if name == b"@all" {
            self.set_all(is_allowed);
            return Ok(());
        }
        if let [b'@', category @ ..] = name {
            let category = category_named(category).ok_or(RuleError::UnknownCommand)?;
            let members = table.all().iter().filter(|spec| spec.categories.contains(category));
            members.for_each(|spec| self.set(spec, is_allowed));
        } else if let Some(spec) = table.named(name) {
            self.set(spec, is_allowed);
            table.subcommands(spec).for_each(|subcommand| self.set(subcommand, is_allowed));
        } else if is_allowed {
            self.allow_first_argument(name, table)?;
        } else {
            return Err(RuleError::UnknownCommand);
        }
        self.words.retain(|older| !matches!(older[1..].strip_prefix(name), Some([] | [b'|', ..])));
        self.words.push(signed(is_allowed, name));
        Ok(())
    }

    fn set(&mut self, spec: &Spec, is_allowed: bool) {
        self.allowed[spec.number] = is_allowed;
        self.first_arguments.retain(|(number, _)| *number != spec.number);
    }

    fn allow_first_argument(&mut self, name: &[u8], table: &CommandTable) -> Result<(), RuleError> {
        let bar = name.iter().rposition(|byte| *byte == b'|').ok_or(RuleError::UnknownCommand)?;
        let spec = table.named(&name[..bar]).ok_or(RuleError::UnknownCommand)?;
        let argument = &name[bar + 1..];
        if spec.is_subcommand {
            return Err(RuleError::ArgumentOfSubcommand);
        }
        if argument.is_empty() || !is_one_word(argument) {
            return Err(RuleError::Syntax);
        }
        if spec.is_container() {
            return Err(RuleError::UnknownCommand);
        }
        let entry = (spec.number, argument.to_vec());
        if !self.first_arguments.contains(&entry) {
            self.first_arguments.push(entry);
        }
        Ok(())
    }

    pub fn allows(&self, spec: &Spec, args: Args<'_>) -> bool {
        let is_first = |argument: &[u8]| args.get(1).is_some_and(|first| first.eq_ignore_ascii_case(argument));
        self.allowed[spec.number]
            || self.first_arguments.iter().any(|(number, argument)| *number == spec.number && is_first(argument))
    }

    pub fn allows_all(&self) -> bool {
        !self.allowed.contains(&false)
    }

    pub fn words(&self) -> Vec<Vec<u8>> {
        self.words.clone()
    }
}

fn signed(is_allowed: bool, name: &[u8]) -> Vec<u8> {
    std::iter::once(if is_allowed { b'+' } else { b'-' }).chain(name.iter().copied()).collect()
}
