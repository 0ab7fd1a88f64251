//! `docs/commands.md` is what the node says of its own commands.

use std::collections::BTreeMap;

use redis::{Value, from_redis_value};
use slotwise_tests::{Program, Server, render};

const PAGE: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/commands.md");

const INTRODUCTION: &str = "# Commands

<!-- Generated from the command table. To refresh: UPDATE_DOCS=1 make unit -->

Replies and errors are those of Valkey 9.1, except as [differences.md](differences.md) says.
";

type Map = BTreeMap<String, Value>;

fn map(value: &Value) -> Map {
    from_redis_value(value.clone()).unwrap()
}

fn arguments(owner: &Map) -> Vec<Map> {
    owner.get("arguments").and_then(Value::as_sequence).unwrap_or_default().iter().map(map).collect()
}

fn syntax(argument: &Map) -> String {
    let flags: Vec<String> = argument.get("flags").map_or(Vec::new(), |it| from_redis_value(it.clone()).unwrap());
    let has = |flag: &str| flags.iter().any(|it| it == flag);
    let parts: Vec<_> = arguments(argument).iter().map(syntax).collect();
    let token = argument.get("token").map(render);
    let body = match render(&argument["type"]).as_str() {
        "pure-token" => String::new(),
        "block" => parts.join(" "),
        "oneof" if has("optional") && token.is_none() => parts.join(" | "),
        "oneof" => format!("<{}>", parts.join(" | ")),
        _ => render(&argument["name"]),
    };
    let once = format!("{} {body}", token.unwrap_or_default()).trim().to_owned();
    match (has("optional"), has("multiple")) {
        (false, false) => once,
        (true, false) => format!("[{once}]"),
        (true, true) if has("multiple_token") || once == body => format!("[{once} ...]"),
        (true, true) => format!("[{once} [{body} ...]]"),
        (false, true) => format!("{once} [{body} ...]"),
    }
}

fn add_rows(commands: &Value, groups: &mut BTreeMap<String, String>) {
    for (name, fields) in map(commands).iter().map(|(name, fields)| (name, map(fields))) {
        if let Some(subcommands) = fields.get("subcommands") {
            add_rows(subcommands, groups);
        } else if !name.ends_with("|help") {
            let syntax: String = arguments(&fields).iter().map(|it| format!(" {}", syntax(it))).collect();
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

fn versions(commands: &Value) -> BTreeMap<String, Option<String>> {
    let mut found = BTreeMap::new();
    for (name, fields) in map(commands) {
        let fields = map(&fields);
        found.insert(name, fields.get("since").map(render));
        found.extend(fields.get("subcommands").map(versions).unwrap_or_default());
    }
    found
}

#[test]
fn each_command_has_the_version_in_which_a_peer_first_had_it() {
    let [ours, valkey, redis] = [Program::Slotwise, Program::Valkey, Program::Redis8]
        .map(|program| versions(&Server::start(program, "").connect().value(("COMMAND", "DOCS")).unwrap()));
    for (name, version) in &ours {
        assert_eq!(version, valkey.get(name).or(redis.get(name)).unwrap_or(&None), "{name}");
    }
}

#[test]
fn the_hints_of_the_cli_follow_what_is_typed() {
    let node = Server::node("");
    for (typed, hint) in [
        ("set k v EX 10 ", "[NX|XX|IFEQ"),
        ("set k v NX GET EX ", "seconds"),
        ("hset k f ", "value [field value ...]"),
        ("lmove a b LEFT ", "LEFT|RIGHT"),
        ("zrange k 0 1 REV BYSCORE WITHSCORES LIMIT 0 ", "count"),
    ] {
        let mut cli = Program::Valkey.cli();
        let output = cli.args(["-p", &node.port().to_string(), "--test_hint", typed]).output().unwrap();
        let shown = String::from_utf8(output.stdout).unwrap();
        assert!(shown.starts_with(hint) && !shown.contains("EX seconds"), "after {typed:?}: {shown}");
    }
}
