//! The function libraries that are loaded. All of them share one space of function names, which ignores letter case.

use std::collections::BTreeMap;
use std::sync::Arc;

use foldhash::{HashMap, HashSet};
use slotwise_lua::{Chunk, Engine, Signature};

use crate::dispatch::{Error, Result};

pub struct Function {
    pub signature: Signature,
    pub chunk: Chunk,
    library: Arc<str>,
}

impl Function {
    fn key(&self) -> Vec<u8> {
        self.signature.name.as_bytes().to_ascii_lowercase()
    }
}

pub struct Library {
    pub name: Arc<str>,
    pub source: Box<[u8]>,
    pub functions: Vec<Arc<Function>>,
}

impl Library {
    pub(super) fn new(name: String, source: &[u8], registered: Vec<(Signature, Chunk)>) -> Result<Self> {
        if registered.is_empty() {
            return Err(Error::new("No functions registered"));
        }
        let name: Arc<str> = name.into();
        let functions = registered
            .into_iter()
            .map(|(signature, chunk)| Arc::new(Function { signature, chunk, library: Arc::clone(&name) }))
            .collect();
        Ok(Self { name, source: source.into(), functions })
    }
}

/// What becomes of the libraries that are there when new ones arrive.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Collision {
    Refuse,
    Replace,
    ReplaceAll,
}

#[derive(Default)]
pub struct Libraries {
    pub(super) engine: Option<Engine>,
    by_name: BTreeMap<Arc<str>, Library>,
    functions: HashMap<Vec<u8>, Arc<Function>>,
}

impl Libraries {
    pub fn function(&self, name: &[u8]) -> Option<&Arc<Function>> {
        self.functions.get(name).or_else(|| self.functions.get(&name.to_ascii_lowercase()))
    }

    pub fn contains(&self, name: &str) -> bool {
        self.by_name.contains_key(name)
    }

    pub fn iter(&self) -> impl Iterator<Item = &Library> {
        self.by_name.values()
    }

    /// Says whether it was there.
    pub fn remove(&mut self, name: &str) -> bool {
        let Some(library) = self.by_name.remove(name) else { return false };
        for function in &library.functions {
            self.functions.remove(&function.key());
        }
        true
    }

    /// Adds all of them, or changes nothing.
    pub(super) fn install(&mut self, arriving: Vec<Library>, collision: Collision) -> Result {
        self.check_names(&arriving, collision)?;
        if collision == Collision::ReplaceAll {
            self.by_name.clear();
            self.functions.clear();
        }
        // All go before any comes, because a function may be moving from one library to another.
        for library in &arriving {
            self.remove(&library.name);
        }
        for library in arriving {
            self.functions.extend(library.functions.iter().map(|function| (function.key(), Arc::clone(function))));
            self.by_name.insert(Arc::clone(&library.name), library);
        }
        Ok(())
    }

    fn check_names(&self, arriving: &[Library], collision: Collision) -> Result {
        let mut library_names: HashSet<Arc<str>> = HashSet::default();
        for Library { name, .. } in arriving {
            if !library_names.insert(Arc::clone(name)) || (collision == Collision::Refuse && self.contains(name)) {
                return Err(Error::new(format_args!("Library {name} already exists")));
            }
        }
        let mut function_names: HashSet<Vec<u8>> = HashSet::default();
        for function in arriving.iter().flat_map(|library| &library.functions) {
            let holder = self.functions.get(&function.key()).filter(|_| collision != Collision::ReplaceAll);
            let is_taken = holder.is_some_and(|holder| !library_names.contains(&holder.library));
            if is_taken || !function_names.insert(function.key()) {
                return Err(Error::new(format_args!("Function {} already exists", function.signature.name)));
            }
        }
        Ok(())
    }

    pub fn library_count(&self) -> usize {
        self.by_name.len()
    }

    pub fn function_count(&self) -> usize {
        self.functions.len()
    }

    pub fn source_bytes(&self) -> usize {
        self.iter().map(|library| library.source.len()).sum()
    }

    pub fn engine_bytes(&self) -> usize {
        self.engine.as_ref().map_or(0, Engine::used_bytes)
    }
}
