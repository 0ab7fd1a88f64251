//! The operator on real Kubernetes, driven with `kubectl` as a user would. `../run` sets the scene.

mod admission;
mod backups;
mod benchmark;
mod commands;
mod eviction;
mod harness;
mod hosts;
mod operator;
mod pressure;
mod queues;
mod restarts;
mod s3;
mod scaling;
mod security;
mod updates;
