//! The `SENTINEL` subcommands that change something. Each does all that it is asked, or nothing.

use std::collections::BTreeSet;

use slotwise_resp::glob;
use tracing::info;

use super::group::PRIMARY;
use super::{Crashes, Engine, FailoverMode, Group, Local};
use crate::config::{Fault, duration_ms, lowered};
use crate::refusal::shown;
use crate::{GroupConfig, Refusal, Words};

impl Engine {
    /// Checks the arguments of `SENTINEL MONITOR`. The caller can then resolve the host before it goes on.
    pub fn prepare_group(&self, words: [&[u8]; 4]) -> Result<GroupConfig, Refusal> {
        check_plain("MONITOR", &words)?;
        let config = GroupConfig::new(words, &self.local.timing)?;
        let is_usable = config.primary.ip().is_some() || self.local.options.resolves_names;
        is_usable.then_some(config).ok_or(Refusal::InvalidHost)
    }

    pub fn monitor(&mut self, config: GroupConfig) -> Result<(), Refusal> {
        if self.groups.contains_key(&config.name) {
            return Err(Refusal::DuplicateName);
        }
        self.add_group(config);
        self.save();
        Ok(())
    }

    pub(super) fn add_group(&mut self, config: GroupConfig) {
        let group = Group::new(config, &self.local);
        group.announce_with(&mut self.local, "+monitor", PRIMARY, &format!("quorum {}", group.policy.quorum));
        self.groups.insert(group.name.clone(), group);
    }

    pub fn remove(&mut self, name: &[u8]) -> Result<(), Refusal> {
        let (group, local) = self.group_mut(name)?;
        group.announce(local, "-monitor", PRIMARY);
        group.disconnect(local);
        self.groups.retain(|known, _| known.as_bytes() != name);
        self.save();
        Ok(())
    }

    /// Forgets the replicas, peers and failover of each group that matches, and says how many did. Epochs stay.
    pub fn reset(&mut self, pattern: &[u8]) -> usize {
        let (local, mut count) = (&mut self.local, 0);
        for group in self.groups.values_mut().filter(|group| glob::matches(pattern, group.name.as_bytes())) {
            group.disconnect(local);
            *group = Group::new(GroupConfig { replicas: Vec::new(), peers: Vec::new(), ..group.config() }, local);
            group.announce(local, "+reset-master", PRIMARY);
            count += 1;
        }
        self.save();
        count
    }

    /// `SENTINEL SET`: options, each followed by its values.
    pub fn set_policy(&mut self, name: &[u8], mut words: Words<'_>, can_run: fn(&str) -> bool) -> Result<(), Refusal> {
        check_plain("SET", words)?;
        let (group, local) = self.group_mut(name)?;
        let (mut policy, mut changes) = (group.policy.clone(), Vec::new());
        while let Some(option) = words.split_off_first().map(|option| lowered(option)) {
            let values = words.split_off(..if option == "rename-command" { 2 } else { 1 }).unwrap_or_default();
            let is_script = option.ends_with("-script");
            policy.set(&option, values).map_err(|fault| refusal("SET", &option, values, fault))?;
            if is_script && !local.options.allows_script_changes {
                return Err(Refusal::ScriptsAreFixed);
            }
            if let Some((kind, _)) = policy.scripts().find(|(_, path)| is_script && !can_run(path)) {
                return Err(Refusal::NotExecutable(kind));
            }
            let value = if option == "auth-pass" { "******".into() } else { shown(&values.join(&b' ')) };
            changes.push(format!("{option} {value}"));
        }
        if (&policy.user, &policy.password) != (&group.policy.user, &group.policy.password) {
            group.servers.iter_mut().for_each(|server| server.disconnect(local));
        }
        group.policy = policy;
        changes.iter().for_each(|change| group.announce_with(local, "+set", PRIMARY, change));
        self.save();
        Ok(())
    }

    /// `SENTINEL CONFIG SET`. An option that is not the engine's goes to `other`, which says whether its value is
    /// good, or `None` if it does not know it either.
    pub fn set_options(
        &mut self,
        words: Words<'_>,
        mut other: impl FnMut(&str, &[u8]) -> Option<bool>,
    ) -> Result<(), Refusal> {
        check_plain("CONFIG SET", words)?;
        let (mut options, mut seen) = (self.local.options.clone(), BTreeSet::new());
        for pair in words.chunks(2) {
            let option = lowered(pair[0]);
            let Some(value) = pair.get(1) else { return Err(Refusal::MissingSetting(option)) };
            let is_good = match options.set(&option, value) {
                Err(Fault::Unknown) => other(&option, value).ok_or_else(|| Refusal::UnknownSetting(option.clone()))?,
                outcome => outcome.is_ok(),
            };
            if !is_good {
                return Err(Refusal::InvalidSetting { option, value: shown(value) });
            }
            if let Some(option) = seen.replace(option) {
                return Err(Refusal::RepeatedSetting(option));
            }
        }
        if (&options.user, &options.password) != (&self.local.options.user, &self.local.options.password) {
            let peers = self.groups.values_mut().flat_map(|group| &mut group.peers);
            peers.for_each(|peer| peer.contact.disconnect(&mut self.local));
        }
        self.local.options = options;
        self.save();
        Ok(())
    }

    /// `SENTINEL DEBUG`. The values are not saved.
    pub fn set_timing(&mut self, words: Words<'_>) -> Result<(), Refusal> {
        let mut timing = self.local.timing;
        for pair in words.chunks(2) {
            let outcome = match (timing.named(pair[0]), pair.get(1)) {
                (Some(field), Some(value)) => duration_ms(value).map(|value| *field = value),
                _ => Err(Fault::Unknown),
            };
            outcome.map_err(|fault| refusal("DEBUG", &shown(pair[0]), &pair[1..], fault))?;
        }
        self.local.timing = timing;
        Ok(())
    }

    pub fn fail_over(&mut self, name: &[u8], mode: FailoverMode) -> Result<(), Refusal> {
        let (group, local) = self.group_mut(name)?;
        if group.failover.is_some() {
            return Err(Refusal::FailoverInProgress);
        }
        if local.is_tilted() {
            return Err(Refusal::Tilted);
        }
        if group.needs_handover(mode) && group.primary().says(|report| !report.can_hand_over) {
            return Err(Refusal::CannotHandOver);
        }
        group.best_replica(local, mode).ok_or(Refusal::NoGoodReplica)?;
        info!("A client asks for a failover of {}", group.name);
        group.stand(local, mode)?;
        group.step(local);
        Ok(())
    }

    pub fn simulate_crashes(&mut self, crashes: Crashes) {
        self.local.crashes = crashes;
    }

    /// Has the file written now, whether or not anything has changed.
    pub fn save(&mut self) {
        self.local.output.must_save = true;
    }
}

impl Group {
    fn disconnect(&mut self, local: &mut Local) {
        self.servers.iter_mut().for_each(|server| server.disconnect(local));
        self.peers.iter_mut().for_each(|peer| peer.contact.disconnect(local));
    }
}

/// The file could hold any byte, but events and logs are lines of text.
fn check_plain(command: &'static str, words: Words<'_>) -> Result<(), Refusal> {
    let is_plain = !words.iter().any(|word| word.iter().any(u8::is_ascii_control));
    is_plain.then_some(()).ok_or(Refusal::ControlCharacter(command))
}

fn refusal(command: &'static str, option: &str, values: Words<'_>, fault: Fault) -> Refusal {
    let option = option.to_owned();
    match fault {
        Fault::Unknown => Refusal::UnknownOption { command, option },
        Fault::Expected(_) => Refusal::InvalidValue { command, option, value: shown(&values.join(&b' ')) },
    }
}
