//! A Redis-compatible cluster server.
