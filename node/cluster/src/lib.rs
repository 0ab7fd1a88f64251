//! The Redis Cluster protocol as a state machine with no I/O.
