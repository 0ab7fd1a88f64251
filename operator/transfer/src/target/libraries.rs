//! Function libraries. Every part or source brings its own, and every primary of the target needs them all.

use std::collections::{BTreeMap, BTreeSet};

use super::Target;
use crate::Error;
use crate::server::{Reply, is_passing_refusal, request};

#[derive(Default)]
pub struct Libraries {
    /// By name, and then by the number of the part or source. The lowest number wins.
    offered: BTreeMap<String, BTreeMap<usize, Vec<u8>>>,
    /// `None` where the target may have any version, or none.
    installed: BTreeMap<String, Option<Vec<u8>>>,
}

/// From the first line, such as `#!lua name=shop`.
fn library_name(code: &[u8]) -> String {
    let line = String::from_utf8_lossy(code.split(|byte| *byte == b'\n').next().unwrap_or_default());
    let mut pairs = line.split_whitespace().filter_map(|word| word.split_once('='));
    let name = pairs.find(|(option, _)| option.eq_ignore_ascii_case("name")).map_or("", |(_, name)| name);
    name.trim_matches(['"', '\'']).to_owned()
}

impl Libraries {
    pub fn offer(&mut self, origin: usize, code: Vec<u8>) {
        self.offered.entry(library_name(&code)).or_default().insert(origin, code);
    }

    /// That library, or with `None` all of the origin's.
    pub fn withdraw(&mut self, origin: usize, name: Option<&str>) {
        self.offered.retain(|offered, versions| {
            if name.is_none_or(|name| name == offered) {
                versions.remove(&origin);
            }
            !versions.is_empty()
        });
    }

    /// For a target whose state is no longer known.
    pub fn start_over(&mut self) {
        self.offered.clear();
        self.installed.values_mut().for_each(|code| *code = None);
    }

    pub fn count(&self) -> u64 {
        self.offered.len() as u64
    }

    /// The names under which origins have different code.
    pub fn clashes(&self) -> Vec<String> {
        let clashing = self.offered.iter().filter(|(_, versions)| versions.values().collect::<BTreeSet<_>>().len() > 1);
        clashing.map(|(name, _)| name.clone()).collect()
    }

    /// Brings the target up to date. Deletions come first, since a function may have moved to another library.
    pub async fn install(&mut self, target: &mut Target) -> Result<(), Error> {
        for name in self.outdated() {
            self.installed.insert(name.clone(), None);
            target.on_every_primary(&name, &request(&["FUNCTION", "DELETE", &name]), true).await?;
            self.installed.remove(&name);
        }
        for (name, versions) in &self.offered {
            if let (false, Some(code)) = (self.installed.contains_key(name), versions.values().next()) {
                self.installed.insert(name.clone(), None);
                let load = request(&[b"FUNCTION".as_slice(), b"LOAD", b"REPLACE", code]);
                target.on_every_primary(name, &load, false).await?;
                self.installed.insert(name.clone(), Some(code.clone()));
            }
        }
        Ok(())
    }

    fn outdated(&self) -> Vec<String> {
        let wanted = |name: &String| self.offered.get(name).and_then(|versions| versions.values().next());
        let outdated = self.installed.iter().filter(|(name, code)| code.is_none() || wanted(name) != code.as_ref());
        outdated.map(|(name, _)| name.clone()).collect()
    }
}

impl Target {
    async fn on_every_primary(&mut self, library: &str, request: &[u8], may_be_absent: bool) -> Result<(), Error> {
        for node in self.primaries() {
            let connection = &mut self.link(node).await?.connection;
            if let Some(Reply::Error(reply)) = connection.pipeline(request, 1).await?.pop()
                && (!may_be_absent || is_passing_refusal(&reply))
            {
                return Err(connection.refused(format!("the function library {library:?}"), reply));
            }
        }
        Ok(())
    }
}
