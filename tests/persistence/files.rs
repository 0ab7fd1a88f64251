//! Having a server write its files, and reaching them.

use std::fs;
use std::path::{Path, PathBuf};

use slotwise_tests::Server;

use crate::reports::await_info;

pub const AOF_FOLDER: &str = "appendonlydir";

pub fn rewrite(server: &Server) {
    await_rewrite(server);
    let answer = server.ask("BGREWRITEAOF");
    // A peer puts it off while it serves a full sync.
    assert!(answer.ends_with("started") || answer.ends_with("scheduled"), "{answer}");
    await_info(server, "aof_rewrite_scheduled", "0");
    await_rewrite(server);
}

pub fn await_rewrite(server: &Server) {
    await_info(server, "aof_rewrite_in_progress", "0");
    assert_eq!(server.connect().info("aof_last_bgrewrite_status"), "ok");
}

pub fn stop(server: &mut Server) {
    server.signal("TERM");
    assert!(server.wait_for_exit().success());
}

/// The names in the append-only file's folder, in order.
pub fn aof_files(server: &Server) -> Vec<String> {
    let entries = fs::read_dir(server.path(AOF_FOLDER)).unwrap();
    let mut names: Vec<_> = entries.map(|entry| entry.unwrap().file_name().into_string().unwrap()).collect();
    names.sort();
    names
}

pub fn aof_file(server: &Server, ending: &str) -> PathBuf {
    server.path(AOF_FOLDER).join(format!("appendonly.aof.{ending}"))
}

pub fn copy_folder(from: &Path, to: &Path) {
    fs::create_dir(to).unwrap();
    for entry in fs::read_dir(from).unwrap().map(Result::unwrap) {
        fs::copy(entry.path(), to.join(entry.file_name())).unwrap();
    }
}
