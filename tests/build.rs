//! Finds the sample files, which lie outside the checkout. Without them their tests are ignored, except under CI.

use std::env;
use std::path::{Path, PathBuf};

fn main() {
    println!("cargo::rustc-check-cfg=cfg(lacks_samples)");
    println!("cargo::rerun-if-env-changed=CI");
    println!("cargo::rerun-if-env-changed=SLOTWISE_SAMPLES");
    let beside_the_checkout = || Path::new(env!("CARGO_MANIFEST_DIR")).join("../../shared/samples");
    let folder = env::var_os("SLOTWISE_SAMPLES").map_or_else(beside_the_checkout, PathBuf::from);
    println!("cargo::rustc-env=SAMPLES_FOLDER={}", folder.display());
    if folder.is_dir() {
        // Cargo would take a path that is missing for one that changes with every build.
        println!("cargo::rerun-if-changed={}", folder.display());
    } else if !env::var("CI").is_ok_and(|value| value == "true") {
        println!("cargo::rustc-cfg=lacks_samples");
    }
}
