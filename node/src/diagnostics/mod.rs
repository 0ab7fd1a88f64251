//! What the node records about its commands, for people who are looking for a problem.

pub mod command_log;
pub mod histogram;
pub mod latency;
mod monitors;

#[derive(Default)]
pub struct Diagnostics {
    pub command_log: command_log::CommandLog,
    pub latency: latency::Spikes,
    pub monitors: monitors::Monitors,
}
