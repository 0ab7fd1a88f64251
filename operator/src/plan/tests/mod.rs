//! The planner against a model cluster: chosen situations, then random ones.

mod durability;
mod model;
mod nodes;
mod random;
mod situations;
