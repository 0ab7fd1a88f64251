//! The files that are made from the types match them.

use std::path::Path;
use std::process::Command;

const ROOT: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/..");

#[test]
fn the_crd_files_are_up_to_date() {
    for file in ["deploy/crds.yaml", "charts/slotwise-operator/files/crds.yaml"] {
        let text = std::fs::read_to_string(Path::new(ROOT).join(file)).unwrap();
        let (_header, crds) = text.split_once('\n').unwrap();
        assert!(crds == slotwise_operator::api::crds(), "{file} is out of date: run deploy/generate");
    }
}

#[test]
fn the_examples_are_valid() {
    for example in std::fs::read_dir(Path::new(ROOT).join("deploy/examples")).unwrap() {
        let mut command = Command::new(env!("CARGO_BIN_EXE_slotwise"));
        let output = command.args(["up", "--dry-run"]).arg(example.unwrap().path()).output().unwrap();
        assert!(output.status.success(), "{}", String::from_utf8_lossy(&output.stderr));
    }
}
