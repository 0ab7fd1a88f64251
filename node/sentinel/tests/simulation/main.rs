//! The engine in virtual time, over model servers, a model network and a model resolver. One seed drives it all.

mod chaos;
mod formats;
mod invariants;
mod network;
mod scenarios;
mod servers;
mod world;
