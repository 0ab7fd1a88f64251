//! The files that are made from the types match them.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

#[test]
fn the_crd_files_are_up_to_date() {
    for file in ["deploy/crds.yaml", "charts/slotwise-operator/files/crds.yaml"] {
        let text = std::fs::read_to_string(Path::new(ROOT).join(file)).unwrap();
        let (_header, crds) = text.split_once('\n').unwrap();
        assert!(crds == slotwise_operator::api::crds(), "{file} is out of date: run deploy/generate");
    }
}

/// One row for each field, down to where Kubernetes' own types begin.
fn add_rows(schema: &Value, path: &str, rows: &mut String) {
    for (name, field) in schema["properties"].as_object().into_iter().flatten() {
        let path = format!("{path}{name}");
        let required = schema["required"].as_array().is_some_and(|all| all.contains(&name.as_str().into()));
        let default = match &field["default"] {
            _ if path.starts_with("status") => String::new(),
            Value::Null if required => "required".to_owned(),
            Value::Null | Value::Object(_) => String::new(),
            value => format!("`{}`", value.to_string().trim_matches('"')),
        };
        let kind = match field["enum"].as_array() {
            Some(words) => words.iter().filter_map(Value::as_str).collect::<Vec<_>>().join(", "),
            None => field["type"].as_str().unwrap().to_owned(),
        };
        let meaning = field["description"].as_str().unwrap_or_else(|| panic!("{path} has no description"));
        *rows += &format!("| `{path}` | {kind} | {default} | {} |\n", meaning.replace('\n', " "));
        if !["podTemplate", "clients", "monitoring", "conditions"].contains(&name.as_str()) {
            add_rows(field, &format!("{path}."), rows);
            add_rows(&field["items"], &format!("{path}[]."), rows);
        }
    }
}

#[test]
fn the_field_reference_is_up_to_date() {
    let mut page =
        "# Fields of the resources\n\n<!-- Generated from the CRDs. To refresh: UPDATE_DOCS=1 make unit -->\n\n\
        [resource.md](resource.md) and [kubernetes-backup.md](kubernetes-backup.md) say how to use them.\n"
            .to_owned();
    for crd in serde_saphyr::from_multiple::<Value>(&slotwise_operator::api::crds()).unwrap() {
        let kind = crd["spec"]["names"]["kind"].as_str().unwrap();
        page += &format!("\n## {kind}\n\n| Field | Type | Default | Meaning |\n|---|---|---|---|\n");
        add_rows(&crd["spec"]["versions"][0]["schema"]["openAPIV3Schema"], "", &mut page);
    }
    let file = Path::new(ROOT).join("docs/fields.md");
    if std::env::var_os("UPDATE_DOCS").is_some() {
        std::fs::write(&file, &page).unwrap();
    }
    assert!(std::fs::read_to_string(file).unwrap_or_default() == page, "run: UPDATE_DOCS=1 make unit");
}

#[test]
fn the_examples_are_valid() {
    for example in std::fs::read_dir(Path::new(ROOT).join("deploy/examples")).unwrap() {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise"));
        let output = command.args(["up", "--dry-run"]).arg(example.unwrap().path()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
