//! Fitting in with shells, and with kubectl, which runs a link named `kubectl-slotwise` as a plugin.

use std::ffi::OsString;
use std::path::Path;

use clap::Command;
use clap_complete::Shell;

use crate::terminal::say;

pub const PLUGIN: &str = "kubectl-slotwise";
/// The name under which kubectl asks a plugin to complete a word.
pub const PLUGIN_COMPLETER: &str = "kubectl_complete-slotwise";

const KUBECTL_FLAGS: [&str; 4] = ["-n", "--namespace", "--context", "--kubeconfig"];

pub fn is_called(arguments: &[OsString], name: &str) -> bool {
    arguments.first().is_some_and(|program| Path::new(program).ends_with(name))
}

/// kubectl's users put these flags before the command as often as after it.
pub fn put_command_first(arguments: &mut [OsString]) {
    let mut index = 1;
    while let Some(word) = arguments.get(index).and_then(|word| word.to_str()) {
        match KUBECTL_FLAGS.iter().find(|flag| word.starts_with(*flag)) {
            Some(flag) => index += if word == *flag { 2 } else { 1 },
            None => return arguments[1..=index].rotate_right(1),
        }
    }
}

pub fn print_completions(shell: Shell, mut command: Command) {
    let mut script = Vec::new();
    clap_complete::generate(shell, &mut command, "slotwise", &mut script);
    say(String::from_utf8_lossy(&script).trim_end());
}

/// Prints the commands, or a command's flags, that the last word is the start of.
pub fn complete_for_kubectl(mut command: Command, arguments: &[OsString]) {
    command.build();
    let words: Vec<_> = arguments.iter().skip(1).map(|word| word.to_string_lossy()).collect();
    let (start, before) = words.split_last().map_or(("", &[][..]), |(last, before)| (&**last, before));
    let candidates: Vec<String> = match before.iter().find_map(|word| command.find_subcommand(&**word)) {
        None => command.get_subcommands().map(|it| it.get_name().to_owned()).collect(),
        Some(_) if !start.starts_with('-') => Vec::new(),
        Some(chosen) => chosen.get_arguments().filter_map(|it| Some(format!("--{}", it.get_long()?))).collect(),
    };
    candidates.iter().filter(|candidate| candidate.starts_with(start)).for_each(say);
}
