//! A command's result, as text or as JSON.

use serde::Serialize;

use crate::terminal::say;

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Format {
    Text,
    Json,
}

impl Format {
    pub fn print(self, result: &impl Serialize, text: impl FnOnce() -> String) {
        match self {
            Self::Text => say(text()),
            Self::Json => say(format_args!("{:#}", serde_json::json!(result))),
        }
    }
}
