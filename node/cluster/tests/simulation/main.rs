//! The production engine in virtual time. One seed decides everything, so a failure can be replayed.

mod chaos;
mod convergence;
mod data;
mod driver;
mod faults;
mod flaws;
mod host;
mod invariants;
mod key_by_key;
mod migration;
mod network;
mod operator;
mod scale;
mod scenarios;
mod synchronous;
mod traffic;
mod upgrade;
mod voters;
mod world;
