//! A command's result, as text or as JSON.

use serde::Serialize;

use crate::terminal::say;

#[derive(clap::Args)]
pub struct Output {
    /// How the result is written
    #[arg(short = 'o', long = "output", value_name = "FORMAT", default_value = "text")]
    format: Format,
}

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    Text,
    Json,
}

impl Output {
    pub fn is_json(&self) -> bool {
        self.format == Format::Json
    }

    pub fn print(&self, result: &impl Serialize, text: impl FnOnce() -> String) {
        match self.format {
            Format::Text => say(text()),
            Format::Json => say(format_args!("{:#}", serde_json::json!(result))),
        }
    }
}
