//! The page `docs/settings.md`.

use crate::kind::Kind;
use crate::table::{self, Change, Class, Entry};

const COLUMNS: &str = "| Name and aliases | Values | Default | `CONFIG SET` | Notes |\n|---|---|---|---|---|\n";

/// The manual of every setting, in Markdown.
pub fn manual() -> String {
    let mut page = include_str!("manual_introduction.md").to_owned();
    let mut current = "";
    for entry in table::all() {
        let heading = match entry.class {
            Class::Implemented { .. } | Class::Collected => "Implemented",
            Class::Ignored => "Accepted, with no effect\n\nThese are checked, remembered and named once in the log.",
            Class::Unimplemented => "Not implemented\n\nAny value but the default is refused.",
        };
        if heading != current {
            page.push_str(&format!("\n## {heading}\n\n{COLUMNS}"));
            current = heading;
        }
        page.push_str(&row(entry));
    }
    page
}

fn row(entry: &Entry) -> String {
    let names = entry.spellings.replace(' ', "`, `");
    let default = match (entry.kind, entry.default) {
        (Kind::Directive, _) => "absent".to_owned(),
        (_, "") => "empty".to_owned(),
        (_, value) => format!("`{value}`"),
    };
    let change = match entry.change {
        Change::Start => "no",
        Change::Live => "yes",
        Change::Protected => "protected",
    };
    format!("| `{names}` | {} | {default} | {change} | {} |\n", entry.kind.description(), entry.about.trim())
}
