//! The production engine in virtual time. One seed decides everything, so a failure can be replayed.

mod chaos;
mod host;
mod invariants;
mod network;
mod scenarios;
mod world;
