//! What the fuzz targets share.

pub mod cluster;
mod heap;
pub mod values;

use std::path::PathBuf;

/// Where a target may write: the folder that `run` gives it, or else a temporary one.
pub fn work_folder() -> PathBuf {
    std::env::var_os("FUZZ_WORK").map_or_else(std::env::temp_dir, PathBuf::from)
}

/// Puts the inputs to start from into the corpus, if there is one.
pub fn sow(seeds: impl IntoIterator<Item = impl AsRef<[u8]>>) {
    let corpus = work_folder().join("corpus");
    for (number, seed) in seeds.into_iter().enumerate().filter(|_| corpus.is_dir()) {
        std::fs::write(corpus.join(format!("seed-{number}")), seed).unwrap();
    }
}
