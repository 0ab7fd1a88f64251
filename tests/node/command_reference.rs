//! `docs/commands.md` is what the node says of its own commands.

use std::collections::BTreeMap;

use redis::{Value, from_redis_value};
use slotwise_tests::{Server, render};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/commands.md");

const INTRODUCTION: &str = "# Commands

<!-- Generated from the command table. To refresh: UPDATE_DOCS=1 make unit -->

Replies and errors are those of Valkey 9.1, except as [differences.md](differences.md) says.
";

type Map = BTreeMap<String, Value>;

fn map(value: &Value) -> Map {
    from_redis_value(value.clone()).unwrap()
}

fn add_rows(commands: &Value, groups: &mut BTreeMap<String, String>) {
    for (name, fields) in map(commands).iter().map(|(name, fields)| (name, map(fields))) {
        if let Some(subcommands) = fields.get("subcommands") {
            add_rows(subcommands, groups);
        } else if !name.ends_with("|help") {
            let word = |argument: Map| match render(&argument["name"]) {
                name if argument.contains_key("flags") => format!(" [{name}]"),
                name => format!(" {name}"),
            };
            let syntax: String = fields["arguments"].as_sequence().unwrap().iter().map(map).map(word).collect();
            let (title, summary) = (name.replace('|', " ").to_uppercase(), render(&fields["summary"]));
            let row = format!("| `{title}{}` | {summary} |\n", syntax.replace('|', "\\|"));
            groups.entry(render(&fields["group"])).or_default().push_str(&row);
        }
    }
}

#[test]
fn the_command_reference_is_up_to_date() {
    let (node, mut groups) = (Server::node(""), BTreeMap::new());
    add_rows(&node.connect().value(("COMMAND", "DOCS")).unwrap(), &mut groups);
    let sections = groups.iter().map(|(group, rows)| format!("\n## {group}\n\n| Command | Does |\n|---|---|\n{rows}"));
    let page = INTRODUCTION.to_owned() + &sections.collect::<String>();
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(PAGE, &page).unwrap();
    }
    assert!(std::fs::read_to_string(PAGE).unwrap_or_default() == page, "run: UPDATE_DOCS=1 make unit");
}
