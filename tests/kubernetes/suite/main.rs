//! The operator on real Kubernetes, driven with `kubectl` as a user would. `../run` sets the scene.

mod admission;
mod harness;
mod restarts;
mod scaling;
mod updates;
