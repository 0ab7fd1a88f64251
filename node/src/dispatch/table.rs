//! The command table: every family's entries, numbered and indexed by name.

use foldhash::HashMap;
use slotwise_config::Settings;

use super::{Args, Category, Command, Context, Error, Family, Flags, Result, quoted};

/// Room for the longest name.
type Name = [u8; 32];

/// A command as the table holds it.
pub struct Spec {
    pub number: usize,
    pub command: Command,
    pub group: &'static str,
    pub categories: Category,
    pub is_subcommand: bool,
    /// Clients cannot call it, or its container, by the real name.
    pub is_renamed: bool,
    /// The numbers of a container's subcommands, by name.
    subcommands: HashMap<Name, usize>,
}

impl std::ops::Deref for Spec {
    type Target = Command;

    #[inline]
    fn deref(&self) -> &Command {
        &self.command
    }
}

impl Spec {
    #[inline]
    pub fn is_container(&self) -> bool {
        !self.subcommands.is_empty()
    }

    /// The first word of its real name.
    pub fn first_word(&self) -> &'static str {
        self.command.name.split('|').next().unwrap_or_default()
    }

    /// As it is typed: `CONFIG GET`.
    pub fn title(&self) -> String {
        self.name.replace('|', " ").to_uppercase()
    }
}

pub struct CommandTable {
    specs: Vec<Spec>,
    by_name: HashMap<Name, usize>,
    /// The names from `rename-command`, which may be of any length.
    new_names: Vec<(Vec<u8>, usize)>,
}

impl CommandTable {
    pub fn new(families: &[&'static Family]) -> Self {
        let mut table = Self { specs: Vec::new(), by_name: HashMap::default(), new_names: Vec::new() };
        let mut commands: Vec<_> =
            families.iter().flat_map(|family| family.commands.iter().map(move |each| (each, family))).collect();
        // A container that has an entry of its own then comes before its subcommands.
        commands.sort_by_key(|(command, _)| command.name);
        commands.into_iter().for_each(|(command, family)| table.add(*command, family));
        table
    }

    /// Applies the `rename-command` lines. An error does not repeat a new name, which is often a secret.
    pub fn rename(&mut self, settings: &Settings) -> std::result::Result<(), String> {
        for line in settings.directives("rename-command") {
            let (old, new) = (line.words[0].as_slice(), line.words[1].as_slice());
            let refusal = |cause: &str| format!("{}: 'rename-command': {cause}", line.place);
            let spec = self.as_clients_know(old).ok_or_else(|| refusal("there is no such command"))?;
            let (number, subcommands): (usize, Vec<usize>) =
                (spec.number, spec.subcommands.values().copied().collect());
            subcommands.into_iter().chain([number]).for_each(|each| self.specs[each].is_renamed = true);
            self.new_names.retain(|(_, renamed)| *renamed != number);
            if self.as_clients_know(new).is_some() {
                return Err(refusal("a command already has the new name"));
            }
            self.new_names.extend((!new.is_empty()).then(|| (new.to_vec(), number)));
        }
        Ok(())
    }

    fn add(&mut self, command: Command, family: &Family) {
        let Some((container, name)) = command.name.split_once('|') else {
            let number = self.push(command, family);
            return assert!(
                self.by_name.insert(fixed(command.name), number).is_none(),
                "{} is declared twice",
                command.name
            );
        };
        if !self.by_name.contains_key(&fixed(container)) {
            let entry =
                Command::new(container, -2, Flags::empty(), help).doc("subcommand ...", "A group of subcommands.");
            self.add(entry, &Family { category: Category::empty(), ..*family });
        }
        let parent = self.by_name[&fixed(container)];
        if !self.specs[parent].is_container() {
            let entry = Command::new(format!("{container}|help").leak(), 2, Flags::ANY_STATE, help);
            let number = self.push(entry.doc("", "Lists the subcommands."), family);
            self.specs[parent].subcommands.insert(fixed("help"), number);
        }
        let number = self.push(command, family);
        assert!(
            self.specs[parent].subcommands.insert(fixed(name), number).is_none(),
            "{} is declared twice",
            command.name
        );
    }

    fn push(&mut self, command: Command, family: &Family) -> usize {
        let number = self.specs.len();
        let mut categories = family.category | command.category | implied_categories(command.flags);
        // The right to read is not the right to run a script.
        if categories.contains(Category::SCRIPTING) {
            categories.remove(Category::READ);
        }
        let is_subcommand = command.name.contains('|');
        self.specs.push(Spec {
            number,
            command,
            group: family.group,
            categories,
            is_subcommand,
            is_renamed: false,
            subcommands: HashMap::default(),
        });
        number
    }

    pub fn len(&self) -> usize {
        self.specs.len()
    }

    /// Commands and subcommands, by number.
    pub fn all(&self) -> &[Spec] {
        &self.specs
    }

    pub fn subcommands<'a>(&'a self, container: &'a Spec) -> impl ExactSizeIterator<Item = &'a Spec> {
        let mut numbers: Vec<usize> = container.subcommands.values().copied().collect();
        numbers.sort_unstable();
        numbers.into_iter().map(|number| &self.specs[number])
    }

    /// Finds `get` or `config|get`, by its real name in any letter case.
    pub fn named(&self, name: &[u8]) -> Option<&Spec> {
        let mut parts = name.splitn(2, |byte| *byte == b'|');
        let spec = self.look_up(&self.by_name, parts.next()?)?;
        parts.next().map_or(Some(spec), |subcommand| self.look_up(&spec.subcommands, subcommand))
    }

    /// The command that a client's request names, whatever its arity.
    #[inline]
    pub fn resolve(&self, args: Args<'_>) -> Option<&Spec> {
        self.descend(self.as_clients_know(args.first()?)?, args)
    }

    /// As [`resolve`](Self::resolve), for a request that a node has made: real names come first.
    #[inline]
    pub fn resolve_real(&self, args: Args<'_>) -> Option<&Spec> {
        let name = *args.first()?;
        self.descend(self.look_up(&self.by_name, name).or_else(|| self.by_new_name(name))?, args)
    }

    #[inline]
    fn as_clients_know(&self, name: &[u8]) -> Option<&Spec> {
        self.look_up(&self.by_name, name).filter(|spec| !spec.is_renamed).or_else(|| self.by_new_name(name))
    }

    #[cold]
    fn by_new_name(&self, name: &[u8]) -> Option<&Spec> {
        self.new_names.iter().find(|(new, _)| new.eq_ignore_ascii_case(name)).map(|(_, number)| &self.specs[*number])
    }

    #[inline]
    fn descend<'a>(&'a self, spec: &'a Spec, args: Args<'_>) -> Option<&'a Spec> {
        match args.get(1) {
            Some(subcommand) if spec.is_container() => self.look_up(&spec.subcommands, subcommand),
            _ => Some(spec),
        }
    }

    /// The error for a request that does not [resolve](Self::resolve).
    #[cold]
    pub fn unknown(&self, args: Args<'_>) -> Error {
        if let (Some(container), Some(name)) = (self.as_clients_know(args[0]), args.get(1)) {
            return Error::new(format_args!("unknown subcommand '{}'. Try {} HELP.", quoted(name), container.title()));
        }
        let mut shown = String::new();
        for argument in &args[1..] {
            let Some(room @ 1..) = 128usize.checked_sub(shown.len()) else { break };
            shown += &format!("'{}' ", quoted(&argument[..argument.len().min(room)]));
        }
        Error::new(format_args!("unknown command '{}', with args beginning with: {shown}", quoted(args[0])))
    }

    #[inline]
    fn look_up(&self, names: &HashMap<Name, usize>, name: &[u8]) -> Option<&Spec> {
        names.get(&lowered(name)?).map(|number| &self.specs[*number])
    }
}

/// The name in lower case, with its length in the last byte.
#[inline]
fn lowered(name: &[u8]) -> Option<Name> {
    let mut lowered = Name::default();
    let (length, letters) = lowered.split_last_mut()?;
    letters.get_mut(..name.len())?.copy_from_slice(name);
    letters.make_ascii_lowercase();
    *length = name.len() as u8;
    Some(lowered)
}

fn fixed(name: &str) -> Name {
    lowered(name.as_bytes()).expect("declared names are short")
}

fn implied_categories(flags: Flags) -> Category {
    let implications = [
        (Flags::WRITE, Category::WRITE),
        (Flags::READONLY, Category::READ),
        (Flags::ADMIN, Category::ADMIN | Category::DANGEROUS),
        (Flags::PUBSUB, Category::PUBSUB),
        (Flags::BLOCKING, Category::BLOCKING),
    ];
    let speed = if flags.contains(Flags::FAST) { Category::FAST } else { Category::SLOW };
    implications.into_iter().filter(|(flag, _)| flags.contains(*flag)).fold(speed, |all, (_, implied)| all | implied)
}

fn help(context: &mut Context<'_>, args: Args<'_>) -> Result {
    let table = &context.node.commands;
    let container = table.named(args[0]).ok_or(Error::SYNTAX)?;
    context.reply.array(1 + 2 * table.subcommands(container).len());
    context.reply.simple(format!("{} <subcommand> [<arg> [value] [opt] ...]. Subcommands are:", container.title()));
    for spec in table.subcommands(container) {
        context.reply.simple(format!("{} {}", &spec.title()[container.name.len() + 1..], spec.syntax).trim_end());
        context.reply.simple(format!("    {}", spec.summary));
    }
    Ok(())
}

#[cfg(test)]
mod tests {
    use slotwise_config::{Invocation, from_command_line};

    use super::*;

    #[test]
    fn a_renamed_command_keeps_its_real_name_only_for_nodes() {
        let long = "c".repeat(40);
        let renames = ["config first".to_owned(), format!("first {long}"), "keys ''".to_owned()];
        let options = renames.map(|rename| std::ffi::OsString::from(format!("--rename-command {rename}")));
        let Ok(Invocation::Serve(loaded)) = from_command_line(options) else { panic!("the options are valid") };
        let mut table = CommandTable::new(crate::commands::FAMILIES);
        table.rename(&loaded.settings).unwrap();
        let found = |name: &str| table.resolve(&[name.as_bytes(), b"get".as_slice()]).map(|spec| spec.name);
        assert_eq!(found(&long), Some("config|get"));
        assert_eq!(["config", "first", "keys", ""].map(found), [None; 4]);
        assert_eq!(table.resolve_real(&[b"keys".as_slice()]).map(|spec| spec.name), Some("keys"));
    }
}
