//! A backup at rest: its files and its manifest.

mod location;
mod manifest;
mod upload;

pub use location::Location;
pub use manifest::{Manifest, Part};
pub(crate) use upload::Upload;
