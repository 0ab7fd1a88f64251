//! Trying one setting without a node.

use crate::load::Loader;

/// Why a node would not start with this line in its config file.
pub fn check_setting(name: &str, value: &str) -> Result<(), String> {
    const PLACE: &str = "the setting";
    let words = [name.into(), value.into()];
    let outcome = Loader::default().apply(&words, PLACE).map_err(|error| error.to_string());
    outcome.map_err(|problem| problem.trim_start_matches(PLACE).trim_start_matches([':', ' ']).to_owned())
}
