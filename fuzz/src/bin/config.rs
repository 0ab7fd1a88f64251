//! A config file.
#![no_main]

#[allow(dead_code)]
#[path = "../../../node/config/src/syntax.rs"]
mod syntax;

use std::sync::LazyLock;

use libfuzzer_sys::fuzz_target;
use slotwise_config::{Invocation, LoadError, Settings, from_command_line, rewritten};

fuzz_target!(init: slotwise_fuzz::sow(seeds()), |input: &[u8]| {
    if is_wanted(input)
        && let Ok(settings) = load(input)
    {
        let text = rewritten(&settings, input);
        let again = load(&text).unwrap_or_else(|cause| panic!("{cause}, in {}", text.escape_ascii()));
        for (old, new) in settings.matching(|_| true).into_iter().zip(again.matching(|_| true)) {
            assert_eq!(old, new, "in {}", text.escape_ascii());
        }
    }
});

fn is_wanted(input: &[u8]) -> bool {
    static DEFAULTS: LazyLock<Vec<(&str, Vec<u8>)>> = LazyLock::new(|| Settings::default().matching(|_| true));
    let text = syntax::decoded(input);
    let mut names = syntax::lines(&text).filter_map(|line| syntax::split(line).ok()?.words.into_iter().next());
    names.all(|name| match &name.to_ascii_lowercase()[..] {
        // The loader would read that file, and it could be any on the machine.
        name if name == b"include" || name.ends_with(b"-file") => false,
        b"user" | b"rename-command" => true,
        // Most mutations spoil a name, and looking for the nearest good one is slow.
        name => DEFAULTS.iter().any(|(known, _)| known.as_bytes() == name) || input.len().is_multiple_of(32),
    })
}

fn load(text: &[u8]) -> Result<Settings, LoadError> {
    let path = slotwise_fuzz::work_folder().join(format!("fuzzed-{}.conf", std::process::id()));
    std::fs::write(&path, text).unwrap();
    let invocation = from_command_line([path.clone().into()]);
    std::fs::remove_file(path).unwrap();
    let Invocation::Serve(loaded) = invocation? else { unreachable!("the only argument is a file") };
    Ok(loaded.settings)
}

/// Every setting at its default, and each kind of syntax.
fn seeds() -> Vec<Vec<u8>> {
    let syntax = "# note\r\nsave 60 1\nsave 9 2\nMaxMemory 1gb # why\nrequirepass \"a\\x00 'b'\"\n\
                  user one on >secret ~* +@all\nrename-command keys ''\nreplicaof localhost 6379\n";
    let utf_16 = [0xfeff].into_iter().chain(syntax.encode_utf16()).flat_map(u16::to_le_bytes).collect();
    let line = |(name, value): (&str, Vec<u8>)| {
        [name.as_bytes(), b" ", if value.is_empty() { b"\"\"" } else { &value }, b"\n"].concat()
    };
    Settings::default().matching(|_| true).into_iter().map(line).chain([syntax.into(), utf_16]).collect()
}
