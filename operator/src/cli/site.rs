//! Spells out commands for the user, so that they reach the cluster that this one did.

use std::path::PathBuf;

use crate::observation::Place;
use crate::terminal::shell_word;

pub enum Site {
    /// With the kubectl flags that were given, each after a space.
    Kubernetes {
        flags: String,
    },
    Local {
        root: PathBuf,
    },
}

impl Site {
    pub fn kubectl(&self, words: &str) -> Option<String> {
        let Self::Kubernetes { flags } = self else { return None };
        Some(format!("kubectl{flags} {words}"))
    }

    pub fn slotwise(&self, words: &str) -> String {
        match self {
            Self::Kubernetes { flags } => format!("slotwise {words}{flags}"),
            Self::Local { root } => format!("slotwise {words} --local --state {}", shell_word(&root.to_string_lossy())),
        }
    }

    pub fn read_log(&self, cluster: &str, place: Place) -> String {
        match self {
            Self::Kubernetes { flags } => format!("kubectl{flags} logs {cluster}-{place} --tail=20"),
            Self::Local { root } => {
                format!("tail {}", shell_word(&format!("{}/{cluster}/{place}/node.log", root.display())))
            }
        }
    }
}
