//! The command line of `redis-server`: `[file|-] [--name value ...]`.

use std::ffi::OsString;
use std::path::PathBuf;

use crate::error::LoadError;
use crate::load::{Loaded, Loader};
use crate::syntax;

const PLACE: &str = "command line";

/// What the command line asks for.
#[derive(Debug)]
pub enum Invocation {
    Serve(Box<Loaded>),
    Version,
    Help,
}

/// Reads the arguments that follow the program's name. Options win over standard input, and that over the file.
pub fn from_command_line(args: impl IntoIterator<Item = OsString>) -> Result<Invocation, LoadError> {
    let mut args: Vec<OsString> = args.into_iter().collect();
    let file = match args.first().map(|arg| arg.as_encoded_bytes()) {
        Some(b"-v" | b"--version") => return Ok(Invocation::Version),
        Some(b"-h" | b"--help") => return Ok(Invocation::Help),
        None | Some([b'-', ..]) => None,
        Some(_) => Some(PathBuf::from(args.remove(0))),
    };
    let mut loader = Loader::default();
    if let Some(path) = &file {
        loader.read_file(path, PLACE)?;
    }
    let args: Vec<Vec<u8>> = args.into_iter().map(OsString::into_encoded_bytes).collect();
    let args = match args.as_slice() {
        [dash, rest @ ..] if dash == b"-" => loader.read_standard_input().map(|()| rest)?,
        [rest @ .., value, dash] if dash == b"-" && !value.starts_with(b"--") => {
            loader.read_standard_input().map(|()| &args[..=rest.len()])?
        }
        all => all,
    };
    for (index, words) in options(args)?.iter().enumerate() {
        loader.apply(words, &format!("{PLACE}, option {}", index + 1))?;
    }
    Ok(Invocation::Serve(Box::new(loader.finish(file.as_deref())?)))
}

/// Groups arguments into the words of config lines.
fn options(args: &[Vec<u8>]) -> Result<Vec<Vec<Vec<u8>>>, LoadError> {
    let mut options: Vec<Vec<Vec<u8>>> = Vec::new();
    for arg in args {
        // A first value may itself begin with dashes, as a password might. Only two options can go without one.
        let stands_alone = |name: &[u8]| name.eq_ignore_ascii_case(b"save") || name.eq_ignore_ascii_case(b"sentinel");
        let needs_value = options.last().is_some_and(|words| words.len() == 1 && !stands_alone(&words[0]));
        if let Some(option) = arg.strip_prefix(b"--").filter(|option| !needs_value && !option.is_empty()) {
            options.push(syntax::split(option).map_err(|cause| LoadError::new(PLACE, cause))?.words);
        } else if let Some(words) = options.last_mut() {
            words.push(arg.clone());
        } else {
            return Err(LoadError::new(PLACE, "expected one config file, then options of the form --name value"));
        }
    }
    Ok(options)
}
