//! Builds settings from files and the files they include.

use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};

use crate::directive::Directive;
use crate::error::{LoadError, unknown_name};
use crate::kind::Kind;
use crate::syntax;
use crate::table::{self, Class, Entry, Settings};

/// Stock files take about 100 KiB. This stops a device or a data file given by mistake.
const MAX_FILE_BYTES: u64 = 4 << 20;
const MAX_INCLUDE_DEPTH: usize = 16;
/// Depth alone does not bound the work when each file includes several.
const MAX_FILES: usize = 1000;

/// What a node starts with.
#[derive(Debug)]
pub struct Loaded {
    pub settings: Settings,
    /// The config file, as an absolute path.
    pub file: Option<PathBuf>,
    /// The settings that were given and have no effect, each once.
    pub ignored: Vec<&'static str>,
}

#[derive(Default)]
pub(crate) struct Loader {
    settings: Settings,
    open_files: Vec<PathBuf>,
    files_read: usize,
    /// Settings that ask for what is not implemented. A later line or option may still take that back.
    unmet: Vec<(&'static str, LoadError)>,
}

impl Loader {
    /// `place` is where the file was named.
    pub fn read_file(&mut self, path: &Path, place: &str) -> Result<(), LoadError> {
        let refuse = |cause: String| LoadError::new(place, format!("cannot read {path:?}: {cause}"));
        // A pipe has no canonical path, and can still be read.
        let identity = path.canonicalize().unwrap_or_else(|_| path.to_owned());
        if self.open_files.iter().any(|open| open.canonicalize().is_ok_and(|open| open == identity)) {
            return Err(refuse("it includes itself".to_owned()));
        }
        if self.open_files.len() >= MAX_INCLUDE_DEPTH || self.files_read >= MAX_FILES {
            return Err(refuse(format!("includes are limited to {MAX_INCLUDE_DEPTH} levels and {MAX_FILES} files")));
        }
        let contents = File::open(path).and_then(read_bounded).map_err(|error| refuse(error.to_string()))?;
        self.files_read += 1;
        self.open_files.push(path.to_owned());
        self.read_text(&contents, &path.display().to_string())?;
        self.open_files.pop();
        Ok(())
    }

    pub fn read_standard_input(&mut self) -> Result<(), LoadError> {
        let source = "standard input";
        let contents = read_bounded(io::stdin()).map_err(|error| LoadError::new(source, error.to_string()))?;
        self.read_text(&contents, source)
    }

    fn read_text(&mut self, contents: &[u8], source: &str) -> Result<(), LoadError> {
        let text = syntax::decoded(contents);
        for (index, line) in syntax::lines(&text).enumerate() {
            let place = format!("{source}:{}", index + 1);
            let line = syntax::split(line).map_err(|cause| LoadError::new(&place, cause))?;
            self.apply(&line.words, &place)?;
        }
        Ok(())
    }

    pub fn apply(&mut self, words: &[Vec<u8>], place: &str) -> Result<(), LoadError> {
        let Some((name, values)) = words.split_first() else { return Ok(()) };
        if name.eq_ignore_ascii_case(b"include") {
            let [pattern] = values else { return Err(LoadError::new(place, "'include' takes one path")) };
            return self.include(&String::from_utf8_lossy(pattern), place);
        }
        let entry = table::find(name).ok_or_else(|| LoadError::new(place, unknown_name(name)))?;
        let refuse = |cause: &str| LoadError::new(place, format!("'{}': {cause}", entry.name()));
        if matches!(entry.class, Class::Collected) {
            self.settings.collected.push(Directive::new(entry.name(), values, place).map_err(refuse)?);
            return Ok(());
        }
        let is_save = entry.name() == "save";
        match (entry.kind, values.len()) {
            (Kind::Directive, _) | (_, 1) | (Kind::Words(_), 2..) => {}
            _ if is_save => {}
            (_, 0) => return Err(refuse("a value is missing")),
            _ => return Err(refuse("takes one value; put quotes around a value with spaces")),
        }
        let value = match (entry.kind, values) {
            (Kind::Words(_), [only]) if entry.takes_several_words() => {
                joined(&syntax::words(only).map_err(refuse)?, entry)
            }
            _ => joined(values, entry),
        };
        if matches!(entry.class, Class::Unimplemented) && entry.kind.canonical(entry.name(), &value).is_ok() {
            self.unmet.retain(|(name, _)| *name != entry.name());
            if let Err(cause) = self.settings.assign(entry, &value) {
                self.unmet.push((entry.name(), refuse(&cause)));
            }
            return Ok(());
        }
        // The first `save` replaces the default rules, and later ones add to it.
        let adds_rules = is_save && self.settings.given.contains_key("save");
        let earlier_rules = if adds_rules { self.settings.save.clone() } else { Vec::new() };
        self.settings.assign(entry, &value).map_err(|cause| refuse(&cause))?;
        if adds_rules && !self.settings.save.is_empty() {
            self.settings.save = [earlier_rules.as_slice(), self.settings.save.as_slice()].concat();
        }
        Ok(())
    }

    /// Redis enters `dir` as soon as it reads it, so that is the first place to look.
    fn include(&mut self, pattern: &str, place: &str) -> Result<(), LoadError> {
        let mut bases = vec![self.settings.dir.clone(), PathBuf::from(".")];
        bases.extend(self.open_files.last().and_then(|file| file.parent()).map(Path::to_path_buf));
        if !pattern.contains(['*', '?', '[']) {
            let found = bases.iter().map(|base| base.join(pattern)).find(|path| path.exists());
            return self.read_file(&found.unwrap_or_else(|| PathBuf::from(pattern)), place);
        }
        for base in bases {
            let paths = expand(&base, pattern).map_err(|cause| LoadError::new(place, format!("'include': {cause}")))?;
            if !paths.is_empty() {
                return paths.iter().try_for_each(|path| self.read_file(path, place));
            }
        }
        Ok(())
    }

    pub fn finish(self, file: Option<&Path>) -> Result<Loaded, LoadError> {
        if let Some((_, error)) = self.unmet.into_iter().next() {
            return Err(error);
        }
        let mut settings = self.settings;
        settings.settle_sentinel_mode(file)?;
        settings.dir = absolute(&settings.dir)?;
        if let Some(path) = &settings.requirepass_file {
            settings.requirepass = read_secret(path, "requirepass-file")?;
        }
        if let Some(path) = &settings.masterauth_file {
            settings.masterauth = read_secret(path, "masterauth-file")?;
        }
        if let Some(path) = &settings.cluster_secret_file {
            settings.cluster_secret = read_secret(path, "cluster-secret-file")?;
        }
        let ignored = table::all()
            .filter(|entry| matches!(entry.class, Class::Ignored) && settings.given.contains_key(entry.name()))
            .map(|entry| entry.name())
            .collect();
        Ok(Loaded { settings, file: file.map(absolute).transpose()?, ignored })
    }
}

/// An empty word would be lost among the others. Where it stands for a number, it is zero.
fn joined(words: &[Vec<u8>], entry: &Entry) -> Vec<u8> {
    let empty: &[u8] = if entry.name() == "client-output-buffer-limit" && words.len() > 1 { b"0" } else { b"" };
    let words: Vec<&[u8]> = words.iter().map(|word| if word.is_empty() { empty } else { word }).collect();
    words.join(&b' ')
}

fn expand(base: &Path, pattern: &str) -> Result<Vec<PathBuf>, String> {
    let pattern = Path::new(&glob::Pattern::escape(&base.to_string_lossy())).join(pattern);
    let options = glob::MatchOptions { require_literal_leading_dot: true, ..glob::MatchOptions::new() };
    let paths = glob::glob_with(&pattern.to_string_lossy(), options).map_err(|error| error.to_string())?;
    paths.take(MAX_FILES + 1).map(|path| path.map_err(|error| error.to_string())).collect()
}

fn absolute(path: &Path) -> Result<PathBuf, LoadError> {
    std::path::absolute(path).map_err(|error| LoadError::new(&path.display().to_string(), error.to_string()))
}

fn read_bounded(source: impl Read) -> io::Result<Vec<u8>> {
    let mut contents = Vec::new();
    source.take(MAX_FILE_BYTES + 1).read_to_end(&mut contents)?;
    if contents.len() as u64 > MAX_FILE_BYTES {
        return Err(io::Error::other(format!("it is larger than {MAX_FILE_BYTES} bytes")));
    }
    Ok(contents)
}

fn read_secret(path: &Path, setting: &str) -> Result<Vec<u8>, LoadError> {
    let contents = File::open(path)
        .and_then(read_bounded)
        .map_err(|error| LoadError::new(setting, format!("cannot read {path:?}: {error}")))?;
    let secret = contents.strip_suffix(b"\r\n").or(contents.strip_suffix(b"\n")).unwrap_or(contents.as_slice());
    if secret.is_empty() {
        return Err(LoadError::new(setting, format!("{path:?} is empty")));
    }
    Ok(secret.to_vec())
}
